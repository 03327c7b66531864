"""The workspace's tables as users take them away."""

import numpy as np
import pandas as pd

from afscope.clinical.call_list import call_rows, ranked_calls
from afscope.clinical.study import studies
from afscope.clinical.summary import daily_summary
from afscope.clinical.verdicts import classify_calls
from afscope.core.errors import AfscopeError, list_choices
from afscope.core.vocabulary import LABELS
from afscope.rules.caveats import rule_caveats
from afscope.rules.engine import Decision, apply_rules
from afscope.rules.file import RulesLike, load_rules
from afscope.rules.schema import RuleSet
from afscope.scoring.selection import Selection
from afscope.workspace.cohort import Cohort, names_in, names_text
from afscope.workspace.columns import EVENTS
from afscope.workspace.reviews import STRIP
from afscope.workspace.workspace import PathLike, Workspace, as_workspace

TABLES = ("recordings", "windows", "beats", "episodes", "summary", "spells", "reviews")
_LEADING = ["recording", "start_s", "end_s", "activity", "posture", "movement_g", "stress"]
_TRAILING = [
    *("heart_rate_bpm", "quality", "readable", "p_wave_share", "asleep", "activity_detail", *EVENTS),
    *("steps", "met", "baevsky_index"),
]


def export_table(
    workspace: Workspace | PathLike,
    table: str,
    detector: str | None = None,
    rules: RulesLike | None = None,
    *,
    reviews: str | None = None,
) -> pd.DataFrame:
    """One of the workspace's tables. docs/reference.md lists their columns; times are in seconds.

    Args:
        workspace: A workspace, or its path.
        table: "recordings", "windows", "beats", "episodes", "summary", "spells" or "reviews". Episodes are the
            detector's calls after the rules, as they are scored; spells are as a clinician counts them.
        detector: The detector's name. By default, each recording has the best that ran on it.
        rules: A preset's name, a rule file, or loaded rules. By default "default" for the summary and its spells,
            and "none" for the rest.
        reviews: "all" or "agreed", to have the reviews as a reference table with one label a strip.

    Returns:
        The table. One that depends on a detector has `detector`, `rules` and `warnings` in its `attrs`.

    Examples:
        >>> list(afscope.export_table(workspace, "episodes").columns)
        ['recording', 'start_s', 'end_s', 'detector', 'rules']
    """
    opened = as_workspace(workspace)
    if table not in TABLES:
        raise AfscopeError(f'no table is named "{table}"; expected one of {list_choices(TABLES)}')
    rule_set = load_rules(rules or ("default" if table in ("summary", "spells") else "none"))
    if table == "recordings":
        return opened.recordings
    if table == "reviews":
        return opened.reviews.consensus(reviews)[[*STRIP, "label"]] if reviews else opened.reviews.table()
    if table in ("beats", "windows"):
        opened.check_fits(opened.select())
    if table == "beats":
        beats = opened.read_parts(opened.select(), "beats")
        return pd.DataFrame({"recording": [], "time_s": []}) if beats is None else beats.astype({"recording": "str"})
    if table == "windows" and not (detector or opened.detectors):
        # Context alone still has windows worth exporting.
        bare: dict[str, object] = {"analysable": False, "score": np.nan, "af": False}
        rows = pd.concat([_with_context(cohort, bare) for cohort in opened.batches()], ignore_index=True)
        return _named(rows.assign(detector=""), "", rule_set.name, [])
    selection, default = Selection.of(opened, detector), opened.detector(detector)
    if table == "summary":
        days = daily_summary(opened, detector, rule_set)
        return _named(days, default, rule_set.name, days.attrs["warnings"])
    # Without its warning, a list of calls would seem to say that there are none in the recordings left out.
    pieces, warnings = [], [] if table == "windows" else selection.warnings
    for cohort in opened.batches():
        warnings += rule_caveats(rule_set, cohort, detector)
        if table == "spells":
            calls = classify_calls(opened, cohort, detector, rule_set)
            pieces += [call_rows(study, ranked_calls(calls, study)) for study in studies(calls)]
        else:
            pieces.append(_calls(cohort, table, detector, rule_set, default))
    return _named(pd.concat(pieces, ignore_index=True), default, rule_set.name, warnings)


def _calls(cohort: Cohort, table: str, detector: str | None, rules: RuleSet, default: str) -> pd.DataFrame:
    """The windows or the episodes of each recording's detector."""
    ids, pieces = pd.Index(cohort.recordings["recording"]), []
    judges = np.where(cohort.judges(detector) == "", default, cohort.judges(detector))
    for name in names_in(judges):
        decision = apply_rules(cohort, name, rules)
        rows = _windows(cohort, decision) if table == "windows" else cohort.table(decision.episodes)
        pieces.append(rows[rows["recording"].isin(ids[judges == name])].assign(detector=name))
    if len(pieces) == 1:
        return pieces[0]
    return pd.concat(pieces).sort_values("recording", key=ids.get_indexer, kind="stable")


def _named(table: pd.DataFrame, default: str, rules: str, warnings: list[str]) -> pd.DataFrame:
    listed = table["detector"].unique()
    # A day's row lists the detectors of all its recordings.
    used = [default] if set(listed) <= {default} else names_in(name for names in listed for name in names.split(", "))
    table = table.assign(rules=rules)
    table.attrs = {"detector": names_text(used), "rules": rules, "warnings": list(dict.fromkeys(warnings))}
    return table


def _windows(cohort: Cohort, decision: Decision) -> pd.DataFrame:
    track, windows = decision.track, cohort.windows
    lengths, af_s = (windows["end_s"] - windows["start_s"]).to_numpy(), cohort.within(decision.episodes)
    firsts = np.searchsorted(track.window, np.arange(len(windows)))
    score = track.window_score
    reason = np.maximum.reduceat(decision.changed_by, firsts)
    labelled = np.array([cohort.within(cohort.reference[label]) for label in LABELS])
    verdicts = {
        "analysable": ~np.isnan(score),
        "score": score if track.graded else np.nan,
        "af": track.af_windows(decision.af),
        "af_s": af_s,
        "rule": pd.Categorical.from_codes(reason, decision.reasons).astype("str"),
        "reference": np.where(labelled.max(axis=0) >= lengths / 2, np.array(LABELS)[labelled.argmax(axis=0)], None),
    }
    if f"class:{track.detector}" in windows:
        verdicts["class"] = (
            windows[f"class:{track.detector}"].astype("str").mask(np.isnan(score) & (track.detector == "ecg"), "noise")
        )
    return _with_context(cohort, verdicts)


def _with_context(cohort: Cohort, verdicts: dict[str, object]) -> pd.DataFrame:
    windows = cohort.windows
    rest = [name for name in (*_TRAILING, *cohort.own_columns) if name in windows]
    table = pd.concat([windows[_LEADING].assign(**verdicts), windows[rest]], axis=1)
    return table.astype(dict.fromkeys(table.select_dtypes("category"), "str"))
