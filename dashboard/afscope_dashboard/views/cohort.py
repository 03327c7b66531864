"""The Cohort page: a row for each person."""

import pandas as pd
import streamlit as st

from afscope.clinical.cohort_table import cohort_headline, cohort_table
from afscope.core.text import detector_text
from afscope.core.vocabulary import shown
from afscope.figures import style
from afscope.rules.schema import RuleSet
from afscope_dashboard import choices, results, session
from afscope_dashboard.cache import cached
from afscope_dashboard.parts import pickers
from afscope_dashboard.parts.charts import width_px
from afscope_dashboard.parts.markup import download, headline

_COLUMNS = {
    "subject": st.column_config.TextColumn("Person"),
    "verdict": st.column_config.TextColumn("Verdict"),
    "detector": st.column_config.TextColumn("Judged by"),
    "days": st.column_config.NumberColumn("Days"),
    "beats": st.column_config.NumberColumn("Beats", format="localized"),
    "hours": st.column_config.NumberColumn("Recorded (h)", format="%.1f"),
    "noise_share": st.column_config.NumberColumn("Noisy, of worn time", format="%.1f %%"),
    "non_wear_h": st.column_config.NumberColumn("Not worn (h)", format="%.1f"),
    "analysable_h": st.column_config.NumberColumn("Readable (h)", format="%.1f"),
    "longest_pause_s": st.column_config.NumberColumn(
        "Longest pause (s)", format="%.1f", help="Of 2 s or more. It is 0 for none, and blank without clean ECG."
    ),
    "af_burden": st.column_config.ProgressColumn(
        "AF burden", format="%.1f %%", min_value=0, max_value=100, color=style.AF
    ),
}
_WHERE_NARROW = ("subject", "verdict", "af_burden", "detector", "hours", "analysable_h", "longest_pause_s")


def prepare() -> pd.DataFrame:
    """Work out the page's table."""
    return _table(choices.scored_detector(), choices.rules(), results.reviews_revision())


@cached(keep=6)
def _table(detector: str | None, rules: RuleSet, reviews_revision: int) -> pd.DataFrame:
    return cohort_table(results.workspace(), detector, rules)


def show() -> None:
    """Draw the page."""
    with pickers.bar():
        pickers.detector_picker()
        pickers.rules_picker()
    with st.spinner("Adding up the cohort"):
        table = prepare()
    headline(cohort_headline(table))
    narrow = width_px() < style.WIDE_PX
    st.caption(
        "Pick a row to open that person's daily summary, with their heart rates and premature beats."
        " The burden counts AF and possible AF, over the readable time."
        + (" A wider window, and the CSV, have more columns." if narrow else "")
    )
    in_percent = table.assign(noise_share=100 * table["noise_share"], af_burden=100 * table["af_burden"])
    in_percent["verdict"] = table["verdict"].map(shown)
    in_percent["detector"] = table["detector"].map(detector_text, na_action="ignore")
    picked = st.dataframe(
        in_percent,
        key="subjects",
        column_config=_COLUMNS,
        column_order=_WHERE_NARROW if narrow else None,
        hide_index=True,
        on_select="rerun",
        selection_mode="single-row",
        height=520 if len(table) > 13 else "content",
        placeholder="–",
    )
    download(table.assign(rules=choices.rules().name), "cohort")
    if rows := picked["selection"]["rows"]:
        choices.choose_subject(table["subject"].iloc[rows[0]])
        session.go("summary")
