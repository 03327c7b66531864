"""The day timeline, after Figure 7 of the CACHET-CADB paper: detectors, truth and context on one axis."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from afscope.core.arrays import Array, sigmoid
from afscope.core.causes import CAUSE_NAMES, CAUSES
from afscope.core.intervals import Intervals
from afscope.core.text import detector_text, threshold_text
from afscope.core.vocabulary import ACTIVITIES, POSTURES, READABLE_FROM, shown
from afscope.figures import style
from afscope.figures.lane_data import LaneData
from afscope.figures.lanes import Band, Lanes, Mark
from afscope.findings.causes import causes_of_calls
from afscope.rules.conditions import fires
from afscope.rules.engine import Decision, apply_rules
from afscope.rules.file import RulesLike, load_rules
from afscope.scoring.truth import Truth, outcomes
from afscope.workspace.cohort import Cohort
from afscope.workspace.workspace import PathLike, Workspace, as_workspace

_PAGE_PX, _DASHBOARD_PX = 520, 380
_ROW = 11
# In log-odds: the least that a lane of scores shows on each side of 50 %, and the most that it shows for scores alone.
_NARROWEST_SCALE, _WIDEST_SCALE = 5, 9
_SECTION_GAP = 7
_LONGEST_HEADING = 22
_LONGEST_MARK_LABEL = 16
# A rate label fills half of the lane: the lower half for slow, the upper for fast.
_GRU_LABELS = {
    "normal": ("Normal", style.NOT_AF, 0, 1),
    "abnormal": ("Other rhythm", style.OTHER_RHYTHM, 0, 1),
    "bradycardia": ("Slow or fast", style.faded(style.OTHER_RHYTHM, 0.5), 0.55, 1),
    "tachycardia": ("Slow or fast", style.faded(style.OTHER_RHYTHM, 0.5), 0, 0.45),
    "undecidable": ("Unreadable", style.UNREADABLE, 0, 1),
    "motion": ("Motion", style.CONTEXT, 0, 1),
}
_LEGEND = {"af": "AF", "flutter": "Flutter", "normal": "Normal", "other": "Other rhythm", "noise": "Unreadable"}
# In the overview, a lane tells its levels apart by their names and by shades of one hue. The last is drawn on top.
_PALEST, _PALE, _MIDDLE, _DARK, _DARKEST = (style.faded(style.CONTEXT_LANE, step / 6) for step in range(1, 6))
_SHADES = {
    "activity": {
        "not_worn": ("not worn", style.CLEAR),
        "lying": ("lying", _PALEST),
        "sedentary": ("sitting, standing", _PALE),
        "other": ("other", _MIDDLE),
        **{word: (word, style.MOVING) for word in ("walking", "cycling", "running")},
    },
    "posture": {
        "upright": ("upright", _PALEST),
        "supine": ("back", _PALE),
        "left": ("left", _MIDDLE),
        "side": ("side", _MIDDLE),
        "right": ("right", _DARK),
        "prone": ("front", _DARKEST),
    },
}
_EVENT_MARKS = {
    "meal": ("Meal", "circle"),
    "symptom": ("Symptom", "diamond"),
    "tap": ("Tap", "line-ns-open"),
    "fall": ("Fall", "x"),
}


def day_figure(
    workspace: Workspace | PathLike,
    recording: str,
    detector: str | None = None,
    rules: RulesLike = "default",
    *,
    span_s: tuple[float, float] | None = None,
) -> go.Figure:
    """One recording's timeline: detectors, reference and context on one axis.

    Args:
        workspace: A workspace, or its path.
        recording: The recording's id.
        detector: Which is shown in full, with its errors. The default is `ecg`, else `rr`, else the only one.
        rules: A preset's name, a rule file, or loaded rules.
        span_s: The seconds from the recording's start between which to draw. The default is all of it.

    Returns:
        A Plotly figure, which `show`, `write_html` or `write_image` put out.

    Examples:
        >>> afscope.day_figure(workspace, "morning", span_s=(0, 600)).layout.xaxis.range
        (0, 600)
    """
    opened, rule_set = as_workspace(workspace), load_rules(rules)
    cohort = opened.load(opened.select(recording))
    decisions = {name: apply_rules(cohort, name, rule_set) for name in cohort.detectors_with_output()}
    return timeline(cohort, decisions, opened.detector(detector) if opened.detectors else None, span_s)


def timeline(
    cohort: Cohort,
    decisions: Mapping[str, Decision],
    chosen: str | None,
    span: tuple[float, float] | None = None,
    brief: bool = False,
) -> go.Figure:
    """The lanes of a cohort of one recording. `brief` keeps only those that rules act on and read."""
    lanes = Lanes(*(span or (0, float(cohort.extent.ends[0]))))
    _fill(lanes, cohort, decisions, chosen, brief)
    return lanes.figure(cohort.clock(), fill=0 if brief else _PAGE_PX)


def timeline_data(
    cohort: Cohort, decisions: Mapping[str, Decision], chosen: str | None, all_lanes: bool = True
) -> dict[str, Any]:
    """The same lanes as `timeline`, or else an overview with fewer, as data for the dashboard to draw."""
    lanes = LaneData(float(cohort.extent.ends[0]))
    if all_lanes:
        _fill(lanes, cohort, decisions, chosen, brief=False)
    else:
        _fill_overview(lanes, cohort, decisions, chosen)
    return lanes.data(cohort.clock()) | {"fill": _DASHBOARD_PX}


def ruled_lanes_data(cohort: Cohort, decision: Decision) -> dict[str, Any]:
    """The upper lanes of a brief timeline, which rules change, as data."""
    lanes, clock = LaneData(float(cohort.extent.ends[0])), cohort.clock()
    _detector_lanes(lanes, cohort, decision, brief=True)
    _truth_lanes(lanes, cohort, decision, brief=True)
    lanes.tips(_decision_tips(decision), clock)
    return lanes.data(clock) | {"fill": 0}


def context_lanes_data(cohort: Cohort) -> dict[str, Any]:
    """Its lower lanes, which no rule changes."""
    lanes, clock = LaneData(float(cohort.extent.ends[0])), cohort.clock()
    _context_lanes(lanes, cohort, brief=True)
    lanes.tips(_window_tips(cohort), clock)
    return lanes.data(clock)


def _fill(lanes: Lanes, cohort: Cohort, decisions: Mapping[str, Decision], chosen: str | None, brief: bool) -> None:
    """Empty lanes are left out, except from a `brief` timeline, whose lanes must stay put while rules are tried."""
    _other_detectors(lanes, decisions, chosen)
    if decision := decisions.get(chosen or ""):
        _detector_lanes(lanes, cohort, decision, brief)
    if brief or len(cohort.labelled):
        _truth_lanes(lanes, cohort, decision, brief)
    if decision and not brief:
        _cause_lane(lanes, cohort, decision)
    if not brief:
        _signal_lanes(lanes, cohort)
    _context_lanes(lanes, cohort, brief)
    lanes.tips([*(_decision_tips(decision) if decision else ()), *_window_tips(cohort)], cohort.clock())


def _fill_overview(lanes: LaneData, cohort: Cohort, decisions: Mapping[str, Decision], chosen: str | None) -> None:
    """What a newcomer can take in: the calls, where they are wrong, and what the person was doing."""
    _other_detectors(lanes, decisions, chosen)
    if decision := decisions.get(chosen or ""):
        name = detector_text(decision.track.detector)
        if decision.track.graded:
            _score_lane(lanes, _headed(lanes, name, 32), cohort, decision)
        if not decision.track.graded or len(decision.raw_episodes | decision.episodes):
            _calls_lane(
                lanes, lanes.add("calls", _ROW) if decision.track.graded else _headed(lanes, name, _ROW), decision
            )
    if len(cohort.labelled):
        _truth_lanes(lanes, cohort, decision, brief=False, errors_only=True)
    _signal_lanes(lanes, cohort)
    for column, shades in _SHADES.items():
        times = {word: cohort.time_of((cohort.windows[column] == word).to_numpy()) for word in shades}
        if any(len(time) for time in times.values()):
            band = _headed(lanes, shown(column), 16, _SECTION_GAP if column == "activity" else 3)
            for word, (name, colour) in shades.items():
                lanes.named_blocks(band, times[word], colour, name, "On the move" if colour == style.MOVING else "")
    # Where the activity is unknown, movement is all that tells of it.
    _level_lanes(lanes, cohort, with_movement=bool((cohort.windows["activity"] == "unknown").all()))
    _diary_lane(lanes, cohort)
    lanes.tips([*(_decision_tips(decision) if decision else ()), *_window_tips(cohort)], cohort.clock())


def _other_detectors(lanes: Lanes, decisions: Mapping[str, Decision], chosen: str | None) -> None:
    for row, name in enumerate(name for name in decisions if name != chosen):
        _calls_lane(lanes, _headed(lanes, detector_text(name), _ROW, 1 if row else _SECTION_GAP), decisions[name])


def _score_lane(lanes: Lanes, band: Band, cohort: Cohort, decision: Decision) -> None:
    track = decision.track
    lanes.curve(band, track.t0, track.score, (0, 1), style.AF, area=True)
    lanes.line(band, track.t0, sigmoid(_thresholds(cohort, decision)[0]), (0, 1), style.TRACE, dashed=True)
    lanes.note((band[0], band[0] + 10), "100 %", "right")
    lanes.note(band, "score", "right")
    lanes.note((band[1] - 10, band[1]), "0 %", "right")


def _headed(lanes: Lanes, title: str, height: float, gap: float = _SECTION_GAP) -> Band:
    short = title if len(title) <= _LONGEST_HEADING else f"{title[: _LONGEST_HEADING - 1]}…"
    return lanes.add(short, height, gap, heading=True)


def _calls_lane(lanes: Lanes, band: Band, decision: Decision) -> None:
    lanes.blocks(band, decision.raw_episodes - decision.episodes, style.SET_ASIDE, "Set aside")
    lanes.blocks(band, decision.episodes, style.AF, "AF")
    if not len(decision.raw_episodes | decision.episodes):
        lanes.note(band, "no calls" if decision.track.analysable.any() else "could read none of it")


def _detector_lanes(lanes: Lanes, cohort: Cohort, decision: Decision, brief: bool) -> None:
    track, name = decision.track, detector_text(decision.track.detector)
    if track.graded and brief:
        _threshold_lane(lanes, _headed(lanes, name, 84), cohort, decision)
    elif track.graded:
        _score_lane(lanes, _headed(lanes, name, 32), cohort, decision)
    if brief or decision.rules_act:
        band = lanes.add("before rules", _ROW) if track.graded else _headed(lanes, name, _ROW)
        lanes.blocks(band, decision.raw_episodes, style.AF, "AF")
        _calls_lane(lanes, lanes.add("after rules", _ROW), decision)
    elif not track.graded:
        _calls_lane(lanes, _headed(lanes, name, _ROW), decision)
    elif len(decision.episodes):
        _calls_lane(lanes, lanes.add("calls", _ROW), decision)
    if track.detector == "gru":
        top, bottom = lanes.add("rhythm label", _ROW)
        for label, (legend, colour, upper, lower) in _GRU_LABELS.items():
            part = (top + upper * (bottom - top), top + lower * (bottom - top))
            lanes.blocks(part, cohort.time_of((cohort.windows["class:gru"] == label).to_numpy()), colour, legend)


def _threshold_lane(lanes: Lanes, band: Band, cohort: Cohort, decision: Decision) -> None:
    """Scores under their threshold, both in log-odds, so that 99 % and 99.9 % lie apart."""
    track, (always, onset) = decision.track, _thresholds(cohort, decision)
    reached = np.concatenate([always, onset])
    reached = reached[np.isfinite(reached)]
    highest_score = min(np.nanmax(track.log_odds, initial=0), _WIDEST_SCALE)
    low = min(-_NARROWEST_SCALE, np.floor(reached.min(initial=0)) - 1)
    high = np.ceil(max(_NARROWEST_SCALE, highest_score, reached.max(initial=0) + 1))
    lanes.curve(band, track.t0, track.log_odds, (low, high), style.AF, area=True)
    if (onset != always).any():
        lanes.line(band, track.t0, onset, (low, high), style.SET_ASIDE, "To start an episode", dashed=True)
    lanes.line(band, track.t0, always, (low, high), style.INK, "Threshold")
    for log_odds in (high, 0, low):
        depth = float(np.clip(lanes.y(band, np.array(log_odds), (low, high)), band[0] + 5, band[1] - 5))
        lanes.note((depth, depth), threshold_text(float(sigmoid(log_odds))), "right")


def _thresholds(cohort: Cohort, decision: Decision) -> tuple[Array, Array]:
    """The log-odds that each piece needs to be AF, and to start an episode. Under a veto or a hold none will do."""
    always, further = decision.shift.copy(), np.zeros(len(decision.shift))
    for rule in decision.rules.rules:
        # A second opinion is about a call, and sets no threshold.
        if rule.enabled and not rule.when.second_opinion and (rule.action != "shift" or rule.onset_only):
            raised = always if rule.action == "veto" else further
            raised[fires(rule.when, cohort, decision.track)] += rule.shift or np.inf
    return always, always + further


def _truth_lanes(
    lanes: Lanes, cohort: Cohort, decision: Decision | None, brief: bool, errors_only: bool = False
) -> None:
    band = _headed(lanes, "Reference", 15)
    lanes.blocks(band, cohort.extent - cohort.labelled, style.CLEAR, "Unlabelled", hatched=True)
    for label in ("normal", "other", "noise", "flutter", "af"):
        lanes.blocks(band, cohort.reference[label], style.LABEL_COLOURS[label], _LEGEND[label])
    if decision and len(cohort.labelled):
        for outcome, time in outcomes(Truth.of(cohort), decision.episodes).items():
            if brief or (len(time) and not (errors_only and outcome == "true_positive")):
                lanes.blocks(lanes.add(shown(outcome).lower(), _ROW), time, style.OUTCOME_COLOURS[outcome])


def _cause_lane(lanes: Lanes, cohort: Cohort, decision: Decision) -> None:
    """The cause of each call, before rules, that the reference does not confirm."""
    pieces = causes_of_calls(cohort, decision)
    if pieces.empty or (pieces["basis"] == "none").all():
        return
    band = lanes.add("cause" if len(cohort.labelled) else "calls look like", _ROW)
    # The rarest cause is drawn last, so that it shows where a pixel holds several.
    for cause in pieces["cause"].value_counts().index:
        rows = pieces[pieces["cause"] == cause]
        lanes.blocks(band, Intervals(rows["t0"], rows["t1"]), CAUSES[cause].colour, CAUSE_NAMES[cause])


def _signal_lanes(lanes: Lanes, cohort: Cohort) -> None:
    windows, starts = cohort.windows, cohort.windows["t0"].to_numpy()
    rates = windows["heart_rate_bpm"].where(windows["readable"])
    if rates.notna().any():
        low, high = 10 * np.floor(rates.min() / 10 - 0.2), 10 * np.ceil(rates.max() / 10 + 0.2)
        band = _headed(lanes, "Heart rate", 32)
        lanes.curve(band, starts, rates.to_numpy(), (low, high), style.TRACE)
        lanes.note((band[0], band[0] + 10), f"{high:.0f} bpm", "right")
        lanes.note((band[1] - 10, band[1]), f"{low:.0f} bpm", "right")
    if windows["quality"].notna().any():
        band = _headed(lanes, "Signal quality", 18, 3)
        lanes.curve(
            band,
            starts,
            windows["quality"].where(windows["readable"]).to_numpy(),
            (READABLE_FROM - 0.05, 1.02),
            style.TRACE,
        )
        lanes.blocks(band, cohort.time_of(~windows["readable"].to_numpy()), style.UNREADABLE, "Unreadable")
        lanes.note((band[0], band[0] + 10), "best", "right")


def _context_lanes(lanes: Lanes, cohort: Cohort, brief: bool) -> None:
    windows = cohort.windows
    for column, words in (("activity", ACTIVITIES), ("posture", POSTURES)):
        present = [
            word for word in words[:-1] if (windows[column] == word).any() and (column, word) != ("posture", "not_worn")
        ]
        top = lanes.depth + _SECTION_GAP
        for row, word in enumerate(present):
            band = lanes.add(shown(word).lower(), _ROW, _SECTION_GAP if row == 0 else 0)
            lanes.blocks(
                (band[0] + 1, band[1] - 1), cohort.time_of((windows[column] == word).to_numpy()), style.CONTEXT_LANE
            )
        if present:
            lanes.group(shown(column), (top, lanes.depth))
        elif brief:
            lanes.note(_headed(lanes, shown(column), 13, _SECTION_GAP if column == "activity" else 3), "unknown")
    _level_lanes(lanes, cohort)
    if not brief:
        _diary_lane(lanes, cohort)


def _level_lanes(lanes: Lanes, cohort: Cohort, with_movement: bool = True) -> None:
    windows, starts = cohort.windows, cohort.windows["t0"].to_numpy()
    if with_movement and windows["movement_g"].notna().any():
        band, most = _headed(lanes, "Movement", 22), max(float(windows["movement_g"].max()), 0.2)
        lanes.curve(band, starts, windows["movement_g"].to_numpy(), (0, most), style.CONTEXT_LANE, area=True)
        lanes.note((band[0], band[0] + 10), f"{most:.1f} g", "right")
    if len(levels := sorted(windows["stress"].dropna().unique())):
        band = _headed(lanes, "Stress", 13, 3)
        lanes.curve(band, starts, windows["stress"].to_numpy(), (0, 5), style.CONTEXT_LANE, area=True)
        lanes.note(band, f"{levels[0]:g} of 5" if len(levels) == 1 else f"{levels[0]:g}-{levels[-1]:g} of 5", "right")


def _diary_lane(lanes: Lanes, cohort: Cohort) -> None:
    events = [(row.time_s, row.kind, row.value) for row in cohort.events.itertuples() if row.kind in _EVENT_MARKS]
    events += [(time_s, "fall", "") for time_s in cohort.windows.loc[cohort.windows["fall"], "t0"]]
    marks, clock = [], cohort.clock()
    for time_s, kind, value in sorted(events):
        name, symbol = _EVENT_MARKS[kind]
        words = f"{value} meal" if kind == "meal" else value or name
        label = "" if kind == "tap" else words[:_LONGEST_MARK_LABEL].lower()
        if 0 <= time_s <= cohort.extent.ends[0]:
            marks.append(Mark(float(time_s), symbol, label, f"{clock.text(time_s)} {name}: {words}"))
    if marks:
        lanes.marks(_headed(lanes, "Diary", 16, 3), marks)


def _decision_tips(decision: Decision) -> list[tuple[Array, pd.Series]]:
    """Lines of the tooltip, each as its times and its texts, which are missing where it has nothing to say."""
    track = decision.track
    # Near 100 %, where thresholds differ by little, a score keeps more decimals.
    scores = np.select(
        [track.score > 0.999, track.score > 0.95], [track.score.round(5), track.score.round(4)], track.score.round(2)
    )
    shifts = np.where((decision.shift != 0) & track.graded, decision.shift, np.nan)
    changed_by = np.where(decision.changed_by >= 0, decision.changed_by, np.nan)
    return [
        (track.t0, _worded(np.where(track.analysable, scores, -1), _score_text)),
        (track.t0, _worded(shifts, lambda shift: f"Threshold {threshold_text(float(sigmoid(shift)))}")),
        (track.t0, _worded(changed_by, lambda at: f"Changed by: {decision.reasons[int(at)]}")),
    ]


def _window_tips(cohort: Cohort) -> list[tuple[Array, pd.Series]]:
    """The lines that no detector's decision changes."""
    windows, starts, lines = cohort.windows, cohort.windows["t0"].to_numpy(), []
    if "class:gru" in windows:
        lines.append((starts, _worded(windows["class:gru"], "GRU label: {}".format)))
    lines.append((starts, _worded(windows["heart_rate_bpm"].where(windows["readable"]).round(), "{:.0f} bpm".format)))
    lines.append((starts, _worded(windows["activity"].where(windows["activity"] != "unknown"), shown)))
    # Off the body, the activity has said so.
    known_posture = ~windows["posture"].isin(["unknown", "not_worn"])
    return [*lines, (starts, _worded(windows["posture"].where(known_posture), shown))]


def _score_text(score: float) -> str:
    return "No verdict" if score < 0 else f"AF score {100 * score:.5g} %"


def _worded(values: Array | pd.Series, text: Callable[[Any], str]) -> pd.Series:
    """A text for each value, made once for each distinct one."""
    codes, distinct = pd.factorize(values)
    text_codes, texts = pd.factorize(np.array([text(value) for value in distinct], dtype=object))
    return pd.Series(pd.Categorical.from_codes(np.append(text_codes, -1)[codes], texts))
