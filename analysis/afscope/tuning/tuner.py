"""`tune_rules`: the rule search, cross-validated, beside the two controls."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError
from afscope.core.text import count_text, duration_text, percent_text
from afscope.findings.rates import SUBJECTS_FOR_AN_INTERVAL
from afscope.rules.conditions import describe_rules
from afscope.rules.file import rules_to_toml
from afscope.rules.model import RuleSet
from afscope.scoring.truth import Truth
from afscope.tuning.controls import Baseline, Control, Match
from afscope.tuning.losses import LOSS_COLUMNS, LOSS_NOTE, LabelledRuns, Losses
from afscope.tuning.rule_search import Outcome, RuleSearch, Seconds
from afscope.workspace.cohort import Cohort
from afscope.workspace.workspace import PathLike, Workspace, as_workspace

_FOLDS = 5
_DRAWS = 2000
_DRAWS_AT_ONCE = 50
_FEWEST_FALSE_EPISODES = 20
_FEWEST_AF_EPISODES = 3
_LEAST_AF_S = 600
_LONGEST_BLOCK_S = 4 * 3600


@dataclass(frozen=True)
class Result:
    """The share of false-positive time removed and the points of sensitivity lost, with 95 % intervals.

    `losses` counts the true episodes lost, and names the people who lose all their AF.
    """

    name: str
    false_positive_reduction: float
    false_positive_reduction_ci: tuple[float, float]
    sensitivity_loss_points: float
    sensitivity_loss_ci: tuple[float, float]
    losses: Losses

    def texts(self) -> tuple[str, ...]:
        """The name, each figure with its interval, and the episodes and people lost."""
        shares = (
            percent_text(share, 0) for share in (self.false_positive_reduction, *self.false_positive_reduction_ci)
        )
        lost = "{:.2f} ({:.2f} to {:.2f})".format(self.sensitivity_loss_points, *self.sensitivity_loss_ci)
        return self.name, "{} ({} to {})".format(*shares), lost, *self.losses.texts()


@dataclass(frozen=True)
class Tuning:
    """Rules fitted to all the labels, and what rules found that way achieved on units that they never saw."""

    detector: str
    rule_set: RuleSet
    max_sensitivity_loss: float
    validated_by: str
    cross_validated: Result
    controls: dict[str, Result | None]
    context_helps: bool
    verdict: str
    synthetic: bool
    warnings: list[str]
    rules: str = "tuned"

    @property
    def toml(self) -> str:
        """The rule file."""
        return rules_to_toml(self.rule_set)

    @property
    def sentences(self) -> list[str]:
        """The rules in words."""
        return describe_rules(self.rule_set) or ["No rule is worth its cost."]

    @property
    def method(self) -> str:
        """Where the figures come from."""
        how = "subject" if self.validated_by == "subject" else "blocks of time, as there are few subjects"
        return f"Cross-validated by {how}, with 95 % intervals"

    @property
    def results(self) -> list[Result]:
        """The tuned rules' result, and then that of each control that could be matched to it."""
        return [self.cross_validated, *filter(None, self.controls.values())]

    def table(self) -> pd.DataFrame:
        """The rules beside the controls, as text."""
        columns = ["", "False-positive time removed", "Points of sensitivity lost", *LOSS_COLUMNS]
        return pd.DataFrame([result.texts() for result in self.results], columns=columns)

    def lines(self) -> list[str]:
        """The result for a terminal."""
        rules, table = [f"- {sentence}" for sentence in self.sentences], self.table().to_string(index=False)
        people = [
            f"{result.name}: all AF is lost in {result.losses.people_text}."
            for result in self.results
            if result.losses.people_lost
        ]
        return [*rules, "", f"{self.method}:", *table.splitlines(), LOSS_NOTE, *people, self.verdict]

    def to_dict(self) -> dict[str, Any]:
        """What `afscope tune --json` prints."""
        return asdict(self) | {"rule_set": self.rule_set.model_dump(exclude_defaults=True)}


def tune_rules(
    workspace: Workspace | PathLike,
    detector: str | None = None,
    max_sensitivity_loss: float = 1.0,
    *,
    reviews: str | None = None,
) -> Tuning:
    """Find the rules that remove most false-positive time for at most so many points of sensitivity.

    The budget holds both for AF time and for the true episodes of 30 s or more that the detector found, and no person
    may lose all the AF that was found in them. It is deterministic.

    It holds the whole cohort in memory, and refuses one that would not fit: in 4 GB, over about 800 days.

    Parameters
    ----------
    workspace
        A workspace with reference labels, or its path.
    detector
        By default `ecg`, else `rr`, else the only one.
    max_sensitivity_loss
        The budget, in percentage points.
    reviews
        "all" or "agreed", to take readers' labels as the reference.

    Returns
    -------
    Tuning
        The rules, and their cross-validated gain and losses beside those of the controls.

    Examples
    --------
    >>> tune_rules("ws", max_sensitivity_loss=0.5).cross_validated.losses.people_lost
    ()
    """
    opened = as_workspace(workspace)
    return tune_cohort(opened.load(reviews=reviews), opened.detector(detector), max_sensitivity_loss)


def tune_cohort(cohort: Cohort, detector: str, max_sensitivity_loss: float) -> Tuning:
    """`tune_rules` for recordings that are already in memory."""
    if not 0 <= max_sensitivity_loss <= 100:
        raise AfscopeError(f"--max-sensitivity-loss is {max_sensitivity_loss:g}; expected 0 to 100 points")
    baseline, budget = Baseline(cohort.track(detector), Truth.of(cohort)), max_sensitivity_loss / 100
    _check_labels(baseline)
    units, validated_by = _units(cohort, baseline)
    search = RuleSearch(cohort, baseline, units)
    held_out = _cross_validate(search, budget)
    rule_set = search.rule_set(search.choose(np.ones(len(search.af_s), dtype=bool), budget))
    resampler = _Resampler(search.outcome(()).seconds, search.af_s)
    result = resampler.result("Tuned rules", held_out.seconds, search.runs.losses(held_out.kept))
    match = _match(held_out.seconds, result.losses, budget)
    controls: dict[str, Result | None] = {}
    leads = any(not rule.when.always for rule in rule_set.rules)
    for name, control in baseline.controls(match, LabelledRuns(baseline.track, baseline.truth.af, cohort)).items():
        controls[name] = None
        if control:
            seconds = _control_seconds(baseline, control, units)
            controls[name] = resampler.result(control.text, seconds, control.losses)
            leads = leads and resampler.beats(held_out.seconds, seconds)
    description = f"Tuned for {detector}, to lose at most {max_sensitivity_loss:g} points of sensitivity."
    return Tuning(
        detector=detector,
        rule_set=rule_set.model_copy(update={"description": description}),
        max_sensitivity_loss=max_sensitivity_loss,
        validated_by=validated_by,
        cross_validated=result,
        controls=controls,
        context_helps=leads and not result.losses.people_lost,
        verdict=_verdict(leads, result.losses),
        synthetic=cohort.synthetic,
        warnings=cohort.caveats(detector) + _overspending(result, max_sensitivity_loss),
    )


def _cross_validate(search: RuleSearch, budget: float) -> Outcome:
    """Each unit's outcome under the rules that were chosen without its fold."""
    # Units are dealt out from the one with most AF down, so that each fold has some.
    folds = np.argsort(np.argsort(-search.af_s, kind="stable")) % _FOLDS
    true_s, false_s = np.zeros(len(folds)), np.zeros(len(folds))
    kept = np.zeros(len(search.runs.part_units), dtype=bool)
    for fold in np.unique(folds):
        mine = folds == fold
        outcome, parts = search.outcome(search.choose(~mine, budget)), mine[search.runs.part_units]
        true_s[mine], false_s[mine] = outcome.seconds.true[mine], outcome.seconds.false[mine]
        kept[parts] = outcome.kept[parts]
    return Outcome(Seconds(true_s, false_s), kept)


def _match(held_out: Seconds, losses: Losses, budget: float) -> Match:
    """The controls get the rules' protection, or the held-out losses where those are greater, which favours them."""
    affordable = int(round(budget * losses.episodes_found, 9))
    return Match(float(held_out.true.sum()), max(affordable, losses.episodes_lost), len(losses.people_lost))


def _control_seconds(baseline: Baseline, control: Control, units: Array) -> Seconds:
    called = baseline.called(control.name, control.setting)
    return Seconds(np.bincount(units, baseline.af_s * called), np.bincount(units, baseline.non_af_s * called))


def _verdict(leads: bool, losses: Losses) -> str:
    if not leads:
        return "Context does no better than the controls, which use none."
    if losses.people_lost:
        return "Context does not help here: it removes more than the controls do, but loses all of someone's AF."
    return "Context removes more than the controls do."


def _overspending(result: Result, budget_points: float) -> list[str]:
    """A warning for each protection that failed on held-out data."""
    losses, lost = result.losses, []
    if result.sensitivity_loss_points > budget_points:
        lost.append(f"{result.sensitivity_loss_points:.2f} points, over the budget")
    if round(100 * losses.episode_share, 9) > budget_points:
        episodes = f"{losses.episodes_lost} of {count_text(losses.episodes_found, 'true episode')}"
        lost.append(f"{episodes} ({percent_text(losses.episode_share)}), over the budget")
    if losses.people_lost:
        lost.append(f"all the AF of {losses.people_text}")
    return [f"on held-out data the rules lost {what}" for what in lost]


def _check_labels(baseline: Baseline) -> None:
    af, false = baseline.truth.af, len(baseline.episodes & baseline.truth.non_af)
    if false < _FEWEST_FALSE_EPISODES or len(af) < _FEWEST_AF_EPISODES or af.total < _LEAST_AF_S:
        raise AfscopeError(
            f"too few labels to tune on: it needs {_FEWEST_FALSE_EPISODES} labelled false positives, and"
            f" {duration_text(_LEAST_AF_S)} of labelled AF in {_FEWEST_AF_EPISODES} episodes; there are {false},"
            f" and {duration_text(af.total)} in {count_text(len(af), 'episode')}"
        )


def _units(cohort: Cohort, baseline: Baseline) -> tuple[Array, str]:
    """For each piece, the subject or the block of time that is held out whole."""
    track = baseline.track
    subjects = cohort.subject_index[track.window]
    if len(np.unique(subjects[baseline.af_s + baseline.non_af_s > 0])) >= SUBJECTS_FOR_AN_INTERVAL:
        return subjects, "subject"
    block_s = min(_LONGEST_BLOCK_S, cohort.extent.total / (4 * _FOLDS))
    return pd.factorize(track.t0 // block_s)[0], "block"


class _Resampler:
    """The bootstrap over units, with the same draws for every comparison."""

    def __init__(self, start: Seconds, af_s: Array) -> None:
        self._start, self._af_s = start, af_s
        random, chances = np.random.default_rng(0), np.full(len(af_s), 1 / len(af_s))
        # How often each unit is drawn. That is about once, so a byte holds it.
        self._draws = [
            random.multinomial(len(af_s), chances, _DRAWS_AT_ONCE).astype(np.uint8)
            for _ in range(_DRAWS // _DRAWS_AT_ONCE)
        ]

    def result(self, name: str, seconds: Seconds, losses: Losses) -> Result:
        removed = self._ratio(self._start.false - seconds.false, self._start.false)
        lost = self._ratio(100 * (self._start.true - seconds.true), self._af_s)
        return Result(name, *removed, *lost, losses)

    def beats(self, mine: Seconds, theirs: Seconds) -> bool:
        _, (least_lead, _) = self._ratio(theirs.false - mine.false, self._start.false)
        return least_lead > 0

    def _ratio(self, parts: Array, wholes: Array) -> tuple[float, tuple[float, float]]:
        tops, bottoms = (np.concatenate([draws @ values for draws in self._draws]) for values in (parts, wholes))
        low, high = np.quantile(tops[bottoms > 0] / bottoms[bottoms > 0], (0.025, 0.975))
        return round(float(parts.sum() / wholes.sum()), 9), (round(float(low), 9), round(float(high), 9))
