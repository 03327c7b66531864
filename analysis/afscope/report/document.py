"""One HTML file that opens offline and prints on A4: each person's summary, then any research statistics."""

import math
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
import plotly.graph_objects as go
from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from afscope.clinical import example_strips, holter, sentences
from afscope.clinical.call_list import ranked_calls
from afscope.clinical.cohort_table import cohort_headline, cohort_table
from afscope.clinical.diary_rhythm import diary_entries
from afscope.clinical.study import Study, studies
from afscope.clinical.summary import summarise
from afscope.clinical.verdicts import BRIEF, Calls, classify_calls
from afscope.core import text
from afscope.core.errors import AfscopeError
from afscope.core.files import write_text
from afscope.core.version import __version__
from afscope.ecg.strip import cut_strip
from afscope.explain.shap_by_outcome import shap_by_outcome
from afscope.explain.tree_shap import TREE_DETECTORS
from afscope.figures.daily_summary import study_figure, trend_figure
from afscope.figures.ecg import intervals_figure, marks_text
from afscope.figures.error_rates import rate_bars
from afscope.figures.paper_strip import ROW_S, paper_rows, paper_text
from afscope.figures.shap_plots import beeswarm_figure, importance_figure
from afscope.figures.style import INK, PHONE_PX, PRIMARY, TABLET_PX
from afscope.findings.error_analysis import ErrorAnalysis, find_errors
from afscope.findings.factors import factor_text, level_text
from afscope.report import summary_tables
from afscope.rules.caveats import rule_caveats
from afscope.rules.conditions import describe_rules
from afscope.rules.engine import apply_rules
from afscope.rules.file import RulesLike, load_rules
from afscope.rules.schema import RuleSet
from afscope.scoring.evaluation import evaluate
from afscope.scoring.selection import Selection
from afscope.workspace.catalogue import clock_of
from afscope.workspace.cohort import names_in, names_text
from afscope.workspace.workspace import PathLike, Workspace, as_workspace

_MOST_SUBJECT_SECTIONS = 30
_DAYS_A_FIGURE = 31
# The page, and a phone's screen.
_WIDTHS_PX = (TABLET_PX, PHONE_PX)
# A strip on paper may leave out so much of the margins that it has on screen.
_TRIMMED_S = 3
_MOST_CALLS = 25
_MOST_BRIEF_RUNS = 60
_TACHOGRAM_MARGIN_S = 25


@dataclass(frozen=True)
class Report:
    """Where a report went, and what made it.

    Attributes:
        path: The HTML file.
        detector: The names of the detectors that judged its recordings.
        rules: The name of the rules.
        warnings: Caveats about those rules on these recordings, which the report prints too.
    """

    path: Path
    detector: str
    rules: str
    warnings: list[str] = field(default_factory=list)


def write_report(
    workspace: Workspace | PathLike,
    out: PathLike,
    detector: str | None = None,
    rules: RulesLike = "default",
    *,
    subject: str | None = None,
    reviews: str | None = None,
    research: bool = False,
) -> Report:
    """Write one HTML file that opens offline and prints on A4.

    Args:
        workspace: A workspace, or its path.
        out: The file to write, whose name ends in `.html`.
        detector: The detector's name. By default, each recording has the best that ran on it.
        rules: A preset's name, a rule file, or loaded rules.
        subject: The one person to report on. The default is all.
        reviews: "all" or "agreed", to score the detector against readers' labels in place of the files'.
        research: Add performance, findings and SHAP to one person's report, as `reviews` does too. A report of several
            people always has them. They need labels.

    Returns:
        The file's `path`, the `detector` and `rules` that made it, and `warnings`.

    Examples:
        >>> afscope.write_report(workspace, "report.html", subject="S1").detector
        'mine'
    """
    opened, rule_set, path = as_workspace(workspace), load_rules(rules), Path(out)
    if path.suffix.lower() not in (".html", ".htm"):
        raise AfscopeError(f"{path}: expected a name that ends in .html")
    opened.check_output(path)
    content = _content(opened, detector, rule_set, subject, reviews, research or bool(reviews))
    write_text(path, _render(content))
    return Report(path, content["made"]["detector"], rule_set.name, content["warnings"])


def render_report(
    workspace: Workspace, detector: str | None, rules: RuleSet, subject: str | None, reviews: str | None
) -> str:
    """The report's HTML."""
    return _render(_content(workspace, detector, rules, subject, reviews, research=False))


def _content(
    workspace: Workspace, detector: str | None, rules: RuleSet, subject: str | None, reviews: str | None, research: bool
) -> dict[str, Any]:
    rows, default = workspace.select(subject=subject), workspace.detector(detector)
    subjects, sections, judges, warnings = rows["subject"].nunique(), [], set(), []
    for cohort in workspace.batches(rows):
        judges |= set(cohort.judges(detector))
        warnings += rule_caveats(rules, cohort, detector)
        if subjects <= _MOST_SUBJECT_SECTIONS:
            calls = classify_calls(workspace, cohort, detector, rules)
            sections += [_study(workspace, calls, study) for study in studies(calls)]
    everyone = cohort_table(workspace, detector, rules) if subjects > 1 else None
    used, labelled = names_text(names_in(judges)) or default, workspace.has_labels(rows, reviews)
    if research and not labelled:
        warnings.append("there are no labels, so there are no research statistics")
    return {
        "title": rows["subject"].iloc[0] if subjects == 1 else text.people_text(subjects),
        "made": {"version": __version__, "date": date.today(), "detector": used, "rules": rules.name},
        "rules": describe_rules(rules),
        "warnings": list(dict.fromkeys(warnings)),
        "synthetic": text.SYNTHETIC if rows["synthetic"].any() else "",
        "cohort": None if everyone is None else summary_tables.subjects_table(everyone),
        "cohort_headline": "" if everyone is None else cohort_headline(everyone),
        "studies": sections,
        "errors": _errors(workspace, detector, rules, subject, reviews)
        if labelled and (research or subjects > 1)
        else None,
    }


def _render(content: dict[str, Any]) -> str:
    environment = Environment(
        loader=PackageLoader("afscope.report", "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters |= {"duration": text.duration_text, "percent": text.percent_text, "plot": _plot}
    template = environment.get_template("report.html")
    return template.render(content, not_a_device=text.NOT_A_DEVICE, plotly_js=get_plotlyjs(), ink=INK, primary=PRIMARY)


def _plot(figure: go.Figure) -> str:
    """A figure as JSON, in the report's type."""
    figure.layout.update(font={"family": "system-ui, sans-serif", "color": INK})
    return str(figure.to_json(validate=False))


def _study(workspace: Workspace, calls: Calls, study: Study) -> dict[str, Any]:
    days, diary = pd.DataFrame(summarise(study)), diary_entries(calls.cohort, study)
    ranked = ranked_calls(calls, study)
    longer, brief = ranked[ranked["kind"] != BRIEF], ranked[ranked["kind"] == BRIEF]
    # A brief run may span unreadable time, and is brief by what was seen of it.
    brief = brief.assign(t1=brief["t0"] + brief["seen_s"])
    months = [days[first : first + _DAYS_A_FIGURE] for first in range(0, len(days), _DAYS_A_FIGURE)]
    # The last two columns, the heart rates, do not fit beside the others on A4.
    by_day = summary_tables.days_table(days)
    beside_af = holter.assess(study)
    notable, typical = holter.notable_text(study, beside_af), example_strips.representative_moments(study, ranked)
    # The first strip is the one that the first lines are about.
    moments = [*beside_af.moments, *typical] if notable and not len(study.af) else [*typical, *beside_af.moments]
    return {
        "subject": study.subject,
        "person": summary_tables.person_text(study),
        "notable": notable,
        "holter_figures": holter.key_figures(beside_af),
        "not_assessed": holter.not_assessed_text(workspace, study, beside_af),
        "trend": [trend_figure(study, beside_af, 150, width) for width in _WIDTHS_PX] if len(beside_af.trend) else None,
        "rates": by_day.iloc[:, [0, -2, -1]] if summary_tables.has_rates(days) else None,
        "rates_note": summary_tables.RATES_NOTE,
        "period": " to ".join(dict.fromkeys(days["date"].iloc[[0, -1]])) if study.clock.start else "",
        "headline": sentences.headline(study, days),
        "caveats": " ".join(sentences.caveats(study, days)),
        "figures": summary_tables.key_figures(study, days),
        "calendars": [[study_figure(study, month, diary, width) for width in _WIDTHS_PX] for month in months],
        "days": by_day.iloc[:, :-2],
        "symptoms": summary_tables.symptoms_table(study, diary),
        "diary": summary_tables.daily_diary_table(study, diary),
        "strips": [_strip(workspace, study, moment) for moment in (*moments, *holter.symptom_moments(study, diary))],
        "calls": summary_tables.calls_table(study, longer.head(_MOST_CALLS).sort_values("t0")),
        "call_count": len(longer),
        "brief_runs": summary_tables.calls_table(study, brief.head(_MOST_BRIEF_RUNS).sort_values("t0")),
        "brief_run_count": len(brief),
    }


def _strip(workspace: Workspace, study: Study, moment: example_strips.Moment) -> dict[str, Any]:
    """The ECG at a moment, in whole rows of paper; failing that the intervals; failing those, nothing."""
    row = workspace.select(moment.recording).iloc[0]
    shown: dict[str, Any] = {"title": moment.title, "rows": [], "figure": None}
    beats_s, marks, clock = workspace.beats(moment.recording), workspace.beat_marks(moment.recording), clock_of(row)
    paused = holter.pause_time(study, moment.recording)
    beats_s, marks = beats_s[~paused.contains(beats_s)], marks[~paused.contains(marks["time_s"].to_numpy())]
    length_s = ROW_S * math.ceil((moment.length_s - _TRIMMED_S) / ROW_S)
    start_s = max(min(moment.time_s + (moment.length_s - length_s) / 2, row["duration_s"] - length_s), 0)
    window = (start_s, start_s + length_s)
    try:
        strip = cut_strip(workspace.ecg(moment.recording), beats_s, *window)
    except AfscopeError:
        # The cause may hold a path, which a report that is passed on should not.
        note = "The ECG signal is not available." if row["channel"] else "There is no ECG."
        if not len(beats_s):
            return shown | {"note": note}
        span = (max(window[0] - _TACHOGRAM_MARGIN_S, 0), min(window[1] + _TACHOGRAM_MARGIN_S, row["duration_s"]))
        figure = intervals_figure(beats_s, clock, span, window, 130, marks)
        return shown | {"figure": figure, "note": f"{note} These are the intervals. {marks_text(marks, span)}"}
    note = f"{row['channel']}, {paper_text(strip)} {marks_text(marks, window)}"
    return shown | {"rows": paper_rows(strip, clock, marks), "note": note}


def _errors(
    workspace: Workspace, detector: str | None, rules: RuleSet, subject: str | None, reviews: str | None
) -> dict[str, Any]:
    before, after = (
        evaluate(workspace, detector, chosen, subject=subject, reviews=reviews) for chosen in ("none", rules)
    )
    analysis = find_errors(workspace, detector, subject=subject, reviews=reviews)
    importance = {factor_text(name): share for name, share in analysis.shap.importance.items() if share >= 0.01}
    return {
        "scores": (before, after),
        "analysis": analysis,
        "bars": _bars(analysis),
        "importance": importance_figure(importance) if importance else None,
        "swarm": _swarm(Selection.of(workspace, detector, subject=subject, reviews=reviews), analysis),
    }


def _bars(analysis: ErrorAnalysis) -> dict[str, go.Figure]:
    bars = {}
    for name in ("activity", "posture"):
        if name in analysis.contexts and analysis.counts.totals["error_s"] and len(table := analysis.by(name)):
            labels = [level_text(name, level) for level in table["level"]]
            bars[factor_text(name)] = rate_bars(table, labels, analysis.counts)
    return bars


def _swarm(selection: Selection, analysis: ErrorAnalysis) -> go.Figure | None:
    """The leading detector's SHAP values in its false and true positives, where it has trees and errors."""
    name = next(iter(selection.detectors), "")
    if name not in TREE_DETECTORS or not analysis.counts.totals["error_s"]:
        return None
    cohort = selection.load()
    decision = apply_rules(cohort, selection.detector, load_rules("none"))
    reasons = shap_by_outcome(selection.workspace, cohort, decision, "false_positive", each=100, name=name)
    if reasons.windows.empty:
        return None
    return beeswarm_figure(reasons.values, reasons.windows["outcome"], reasons.ranked()[:8], height=330)
