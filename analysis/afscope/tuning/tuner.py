"""`tune_rules`: the rule search, cross-validated, beside the two controls."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError
from afscope.core.text import count_text, duration_text, percent_text
from afscope.findings.rates import SUBJECTS_FOR_AN_INTERVAL
from afscope.scoring.truth import Truth
from afscope.tuning.controls import Baseline, Control, Match
from afscope.tuning.losses import LabelledRuns, Losses
from afscope.tuning.results import Result, Tuning
from afscope.tuning.rule_search import Outcome, RuleSearch, Seconds
from afscope.workspace.cohort import Cohort
from afscope.workspace.workspace import PathLike, Workspace, as_workspace

_FOLDS = 5
# The bootstrap draws in rounds, so that thousands of units need little memory.
_DRAWS = 2000
_DRAWS_AT_ONCE = 50
_FEWEST_FALSE_EPISODES = 20
_FEWEST_AF_EPISODES = 3
_LEAST_AF_S = 600
# With few subjects, blocks of time are held out: at least this many to a fold, and no longer than this.
_BLOCKS_A_FOLD = 4
_LONGEST_BLOCK_S = 4 * 3600
# Figures are rounded, so that the last bits of a sum do not differ between machines.
_DECIMALS = 9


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

    Args:
        workspace: What `analyze` made, or its path. It needs 20 labelled false positives, and 10 min of labelled AF in
            3 episodes.
        detector: A detector's name; by default `ecg`, else `rr`, else the only one.
        max_sensitivity_loss: The budget, in percentage points.
        reviews: "all" or "agreed", to take the reviewed strips as the reference.

    Returns:
        A `Tuning`: the rules, and their cross-validated gain and losses beside those of the controls.

    Raises:
        AfscopeError: There are too few labels, or the cohort does not fit in memory.

    Example:
        Six people run for an hour, in which a detector often errs, and later have ten minutes of AF.

        >>> import pandas as pd
        >>> def table(name, rows, columns):
        ...     everyone = [(person, *row) for person in "abcdef" for row in rows]
        ...     pd.DataFrame(everyone, columns=["recording", *columns]).to_csv(name, index=False)
        ...     return name
        >>> af, false = (9000, 9600), [(start, start + 120) for start in range(0, 3600, 300)]
        >>> activities = [(0, "running"), (3600, "lying"), (7200, "lying")]
        >>> runners = afscope.analyze(
        ...     out="runners",
        ...     detections={"mine": table("calls.csv", [*false, af], ["start_s", "end_s"])},
        ...     reference=table("labels.csv", [(*af, "af")], ["start_s", "end_s", "label"]),
        ...     context=table("context.csv", activities, ["time_s", "activity"]),
        ...     reference_complete=True,
        ... ).workspace
        >>> tuning = afscope.tune_rules(runners, max_sensitivity_loss=0.5)
        >>> tuning.sentences
        ['Let no episode start when activity is running.']
        >>> tuning.cross_validated.false_positive_reduction, tuning.cross_validated.sensitivity_loss_points
        (1.0, 0.0)
    """
    opened = as_workspace(workspace)
    name = opened.detector(detector)
    return tune_cohort(opened.load(reviews=reviews, only=name), name, max_sensitivity_loss)


def tune_cohort(cohort: Cohort, detector: str, max_sensitivity_loss: float) -> Tuning:
    """`tune_rules` for recordings that are already in memory."""
    if not 0 <= max_sensitivity_loss <= 100:
        raise AfscopeError(f"--max-sensitivity-loss is {max_sensitivity_loss:g}; expected 0 to 100 points")
    baseline, budget = Baseline(cohort.track(detector), Truth.of(cohort)), max_sensitivity_loss / 100
    _check_labels(baseline)
    units, validated_by = _units(cohort, baseline)
    search = RuleSearch(cohort, baseline, units)
    rule_set = search.rule_set(search.choose(np.ones(len(search.af_s), dtype=bool), budget))

    held_out = _cross_validate(search, budget)
    resampler = _Resampler(search.outcome(()).seconds, search.af_s)
    result = resampler.result("Tuned rules", held_out.seconds, search.runs.losses(held_out.kept))

    # The rules lead if they use context, and beat each control that can be matched to them.
    leads = any(not rule.when.always for rule in rule_set.rules)
    match = _match(held_out.seconds, result.losses, budget)
    runs = LabelledRuns(baseline.track, baseline.truth.af, cohort)
    controls: dict[str, Result | None] = {}
    for name, control in baseline.controls(match, runs).items():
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
    most_af_first = np.argsort(-search.af_s, kind="stable")
    folds = np.empty(len(most_af_first), dtype=int)
    folds[most_af_first] = np.arange(len(folds)) % _FOLDS
    true_s, false_s = np.zeros(len(folds)), np.zeros(len(folds))
    kept = np.zeros(len(search.runs.part_units), dtype=bool)
    for fold in np.unique(folds):
        held_out = folds == fold
        outcome = search.outcome(search.choose(~held_out, budget))
        true_s[held_out], false_s[held_out] = outcome.seconds.true[held_out], outcome.seconds.false[held_out]
        parts = held_out[search.runs.part_units]
        kept[parts] = outcome.kept[parts]
    return Outcome(Seconds(true_s, false_s), kept)


def _match(held_out: Seconds, losses: Losses, budget: float) -> Match:
    """The controls get the rules' protection, or the held-out losses where those are greater, which favours them."""
    affordable = int(round(budget * losses.episodes_found, _DECIMALS))
    return Match(float(held_out.true.sum()), max(affordable, losses.episodes_lost), len(losses.people_lost))


def _control_seconds(baseline: Baseline, control: Control, units: Array) -> Seconds:
    called = baseline.called(control.name, control.setting)
    true_s, false_s = np.where(called, baseline.af_s, 0), np.where(called, baseline.non_af_s, 0)
    return Seconds(np.bincount(units, true_s), np.bincount(units, false_s))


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
    if round(100 * losses.episode_share, _DECIMALS) > budget_points:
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
    subjects, labelled = cohort.subject_index[track.window], baseline.af_s + baseline.non_af_s > 0
    if len(np.unique(subjects[labelled])) >= SUBJECTS_FOR_AN_INTERVAL:
        return subjects, "subject"
    block_s = min(_LONGEST_BLOCK_S, cohort.extent.total / (_BLOCKS_A_FOLD * _FOLDS))
    return pd.factorize(track.t0 // block_s)[0], "block"


class _Estimate(NamedTuple):
    """A figure, and the ends of its 95 % interval."""

    value: float
    low: float
    high: float


class _Resampler:
    """The percentile bootstrap over units, with the same draws for every comparison.

    Args:
        unruled: What the detector calls in each unit by itself.
        af_s: Each unit's seconds of labelled AF.
    """

    def __init__(self, unruled: Seconds, af_s: Array) -> None:
        self._unruled, self._af_s = unruled, af_s
        random, chances = np.random.default_rng(0), np.full(len(af_s), 1 / len(af_s))
        # How often each unit is drawn. That is about once, so a byte holds it.
        self._draws = [
            random.multinomial(len(af_s), chances, _DRAWS_AT_ONCE).astype(np.uint8)
            for _ in range(_DRAWS // _DRAWS_AT_ONCE)
        ]

    def result(self, name: str, seconds: Seconds, losses: Losses) -> Result:
        removed = self._ratio(self._unruled.false - seconds.false, self._unruled.false)
        points_lost = self._ratio(100 * (self._unruled.true - seconds.true), self._af_s)
        return Result(
            name=name,
            false_positive_reduction=removed.value,
            false_positive_reduction_ci=(removed.low, removed.high),
            sensitivity_loss_points=points_lost.value,
            sensitivity_loss_ci=(points_lost.low, points_lost.high),
            losses=losses,
        )

    def beats(self, mine: Seconds, theirs: Seconds) -> bool:
        """Whether `mine` leaves less false-positive time, over the whole interval of the difference."""
        return self._ratio(theirs.false - mine.false, self._unruled.false).low > 0

    def _ratio(self, parts: Array, wholes: Array) -> _Estimate:
        """The sum of the units' `parts` over the sum of their `wholes`."""
        drawn_parts, drawn_wholes = self._drawn_sums(parts), self._drawn_sums(wholes)
        defined = drawn_wholes > 0
        low, high = np.quantile(drawn_parts[defined] / drawn_wholes[defined], (0.025, 0.975))
        return _Estimate(*(round(float(figure), _DECIMALS) for figure in (parts.sum() / wholes.sum(), low, high)))

    def _drawn_sums(self, values: Array) -> Array:
        return np.concatenate([times_drawn @ values for times_drawn in self._draws])
