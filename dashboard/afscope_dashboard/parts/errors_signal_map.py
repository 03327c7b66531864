"""The False positives page's tab with the map of the signal's look, and how well look-alikes share a label."""

import pandas as pd
import streamlit as st

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError
from afscope.core.text import count_text
from afscope.core.vocabulary import shown
from afscope.explain.signal_map import embeddings
from afscope.explain.signal_map.frames import Frames
from afscope.explain.signal_map.probes import MLP_SPLITS, PROBES, TASKS, Task, score_task, set_task
from afscope.figures.signal_map import morphology_map
from afscope.findings.factors import factor_text
from afscope.rules.schema import RuleSet
from afscope_dashboard import address, results
from afscope_dashboard.cache import cached
from afscope_dashboard.parts import pickers
from afscope_dashboard.parts.charts import picked_points
from afscope_dashboard.parts.markup import download, plain, small_table
from afscope_dashboard.parts.strips import open_gallery
from afscope_dashboard.results import ErrorQuery, Scope


def look_of_the_signal(query: ErrorQuery) -> None:
    """A map of ECG frames, to lasso."""
    with st.spinner("Reading ECG frames"):
        frames = _frames(query.scope, query.detector, query.rules)
    if len(frames.about) < embeddings.FEWEST_FRAMES:
        st.info(f"The map needs {embeddings.FEWEST_FRAMES} frames of ECG, and {len(frames.about)} can be read here.")
        return
    with pickers.bar():
        embedding = address.picker("Describe frames by", list(embeddings.EMBEDDINGS), first="Mean beat")
        colourings = [
            name for name in ("outcome", *TASKS.values(), *query.analysis.contexts) if frames.about[name].notna().any()
        ]
        colouring = address.picker("Colour by", colourings, factor_text)
        st.caption("Frames of 8 s that look alike lie close together. Draw around a cluster to see its strips.")
    with st.spinner("Laying out the map"):
        places = _places(query.scope, query.detector, query.rules, embedding)
    drawing, scores = st.columns([2, 1], gap="medium")
    with drawing:
        picked = picked_points(
            morphology_map(places, frames.about[colouring]), f"map-{embedding}-{colouring}", lasso=True
        )
        download(frames.about.join(pd.DataFrame(places, columns=["x", "y"])), "map", "The map")
    with scores:
        _label_scores(query, frames)
    if rows := [row for point in picked if (row := point["customdata"][0]) < len(frames.about)]:
        open_gallery(f"{count_text(len(rows), 'frame')} picked", frames.about.iloc[rows])


@cached(keep=4)
def _frames(scope: Scope, detector: str | None, rules: RuleSet) -> Frames:
    return embeddings.sample_frames(
        results.workspace(), results.cohort(scope), results.decision(scope, detector, rules)
    )


@cached(keep=16)
def _places(scope: Scope, detector: str | None, rules: RuleSet, embedding: str) -> Array:
    return embeddings.lay_out(_frames(scope, detector, rules), embedding)


@cached(keep=16)
def _probe_scores(scope: Scope, detector: str | None, rules: RuleSet, labels: str, probe: str) -> pd.DataFrame:
    frames = _frames(scope, detector, rules)
    return score_task(frames, set_task(frames, labels), probe)


def _label_scores(query: ErrorQuery, frames: Frames) -> None:
    """How well each embedding tells the rhythms or the beats apart."""
    st.markdown("**Do look-alikes share a label?**")
    with st.container(horizontal=True, vertical_alignment="center"):
        key = address.widget_key("labels", list(TASKS), "rhythm")
        name = st.segmented_control(
            "Labels", list(TASKS), key=key, required=True, format_func=shown, label_visibility="collapsed"
        )
        with_mlp = st.toggle(
            "Train an MLP too", help="A network of four layers learns the labels. It can take a minute."
        )
    try:
        task = set_task(frames, str(name))
    except AfscopeError as reason:
        st.caption(plain(str(reason)))
        return
    scores = {}
    for probe in PROBES if with_mlp else ["KNN"]:
        with st.spinner(f"Scoring the embeddings with the {probe}"):
            scores[probe] = _probe_scores(query.scope, query.detector, query.rules, str(name), probe)
    columns = {
        probe: [f"{row.balanced_accuracy:.2f} ± {row.deviation:.2f}" for row in table.itertuples()]
        for probe, table in scores.items()
    }
    small_table(pd.DataFrame({"Embedding": list(embeddings.EMBEDDINGS)} | columns))
    st.caption(plain(_scores_caption(task, with_mlp)))
    download(pd.concat(scores.values()), "label-accuracy")


def _scores_caption(task: Task, with_mlp: bool) -> str:
    splits = f"{count_text(len(task.splits), 'split')} by {task.split_by}"
    if with_mlp and len(task.splits) > MLP_SPLITS:
        splits += f" ({MLP_SPLITS} for the MLP)"
    counts = ", ".join(f"{shown(label)} {count}" for label, count in task.counts.items())
    sentences = [
        f"Balanced accuracy over {splits}; chance is {task.chance:.2f}.",
        "KNN asks the three nearest neighbours.",
        f"Frames: {counts}.",
    ]
    if task.left_out:
        sentences.append(f"Too rare to score: {', '.join(map(shown, task.left_out))}.")
    if task.split_by == "hour":
        sentences.append("One person can be on both sides, which flatters the figures.")
    return " ".join(sentences)
