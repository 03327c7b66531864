"""`tune_rules`: the rule search, cross-validated, beside the two controls."""

from dataclasses import dataclass, replace

import numpy as np

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError
from afscope.core.text import count_text, duration_text, people_text, percent_text
from afscope.findings.categories import number_mixes
from afscope.scoring.basis import Basis
from afscope.scoring.resampling import FEWEST_SUBJECTS, ratio_interval
from afscope.scoring.tallies import TIME_DECIMALS
from afscope.tuning.controls import Baseline, Control, Match
from afscope.tuning.effects import WORTHWHILE
from afscope.tuning.losses import LabelledRuns, Losses
from afscope.tuning.results import Result, Tuning
from afscope.tuning.rule_search import Outcome, RuleSearch, Seconds
from afscope.workspace.cohort import Cohort
from afscope.workspace.workspace import PathLike, Workspace

_FOLDS = 5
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
        detector: A detector's name. By default each recording has the best that ran on it, as in `evaluate`.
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
    basis = Basis.of(workspace, detector, reviews=reviews)
    tuning = tune_cohort(basis.load(), detector, max_sensitivity_loss)
    return replace(tuning, warnings=[*basis.warnings, *tuning.warnings])


def tune_cohort(cohort: Cohort, detector: str | None, max_sensitivity_loss: float) -> Tuning:
    """`tune_rules` for recordings that are already in memory."""
    if not 0 <= max_sensitivity_loss <= 100:
        raise AfscopeError(f"--max-sensitivity-loss is {max_sensitivity_loss:g}; expected 0 to 100 points")
    baseline, budget = Baseline.of(cohort, detector), max_sensitivity_loss / 100
    _check_labels(baseline)
    units, validated_by = _units(cohort, baseline)
    search = RuleSearch(cohort, baseline, units)
    rule_set = search.rule_set(search.choose(np.ones(len(search.af_s), dtype=bool), budget))

    held_out = _cross_validate(search, _folds(cohort, baseline, units), budget)
    people = _People.of(cohort, baseline, units, search.outcome(()).seconds)
    result = people.result("Tuned rules", held_out.seconds, search.runs.losses(held_out.kept))

    # The rules lead if they use context, and beat each control that can be matched to them.
    leads = any(not rule.when.always for rule in rule_set.rules)
    match = _match(held_out.seconds, result.losses, budget)
    runs = LabelledRuns(baseline.track, baseline.truth.af, cohort)
    controls: dict[str, Result | None] = {}
    for name, control in baseline.controls(match, runs).items():
        controls[name] = None
        if control:
            seconds = _control_seconds(baseline, control, units)
            controls[name] = people.result(control.text, seconds, control.losses)
            leads = leads and people.beats(held_out.seconds, seconds)

    description = (
        f"Tuned for {baseline.track.detector}, to lose at most {max_sensitivity_loss:g} points of sensitivity."
    )
    return Tuning(
        detector=baseline.track.detector,
        rule_set=rule_set.model_copy(update={"description": description}),
        max_sensitivity_loss=max_sensitivity_loss,
        validated_by=validated_by,
        cross_validated=result,
        controls=controls,
        context_helps=leads and not result.losses.people_lost,
        verdict=_verdict(leads, result.losses, people.count),
        synthetic=cohort.synthetic,
        warnings=cohort.caveats(detector) + _overspending(result, max_sensitivity_loss),
        people=people.count,
    )


def _folds(cohort: Cohort, baseline: Baseline, units: Array) -> Array:
    """Each unit's fold. Units are dealt out from the one with most AF down, so that each fold has some."""
    track = baseline.track
    false_s, starts_s = baseline.non_af_s * track.called, cohort.windows["start_s"].to_numpy()[track.window]
    # Ties are broken by the false positives and their times, and never by a name.
    keys = [np.bincount(units, values).round(3) for values in (false_s * starts_s, false_s, baseline.af_s)]
    folds = np.empty(len(keys[0]), dtype=int)
    folds[np.lexsort(-np.array(keys))] = np.arange(len(folds)) % _FOLDS
    return folds


def _cross_validate(search: RuleSearch, folds: Array, budget: float) -> Outcome:
    """Each unit's outcome under the rules that were chosen without its fold."""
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


def _verdict(leads: bool, losses: Losses, people: int) -> str:
    if not leads:
        return "Context does no better than the controls, which use none."
    if losses.people_lost:
        return "Context does not help here: it sets aside more than the controls do, but loses all of someone's AF."
    if people < FEWEST_SUBJECTS:
        return f"In {people_text(people)}, context sets aside more than the controls do. That may not hold for others."
    return "Context sets aside more than the controls do."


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
    if len(np.unique(subjects[labelled])) >= _FOLDS:
        return subjects, "subject"
    block_s = min(_LONGEST_BLOCK_S, cohort.extent.total / (_BLOCKS_A_FOLD * _FOLDS))
    blocks = (cohort.windows["start_s"].to_numpy() // block_s).astype(int)
    return number_mixes([cohort.recording_index, blocks])[track.window], "block"


@dataclass(frozen=True)
class _People:
    """Adds the units' seconds up by person, since intervals come from resampling people, as `evaluate`'s do.

    Attributes:
        owners: Each unit's person.
        unruled: What the detector calls in each unit by itself.
        af_s: Each unit's seconds of labelled AF.
        count: How many people have labels.
    """

    owners: Array
    unruled: Seconds
    af_s: Array
    count: int

    @classmethod
    def of(cls, cohort: Cohort, baseline: Baseline, units: Array, unruled: Seconds) -> "_People":
        owners = np.zeros(len(unruled.true), dtype=int)
        owners[units] = people = cohort.subject_index[baseline.track.window]
        labelled = np.unique(people[baseline.af_s + baseline.non_af_s > 0])
        return cls(owners, unruled, np.bincount(units, baseline.af_s), len(labelled))

    def result(self, name: str, seconds: Seconds, losses: Losses) -> Result:
        set_aside = self._ratio(self.unruled.false - seconds.false, self.unruled.false)
        points_lost = self._ratio(100 * (self.unruled.true - seconds.true), self.af_s)
        return Result(name, *set_aside, *points_lost, losses)

    def beats(self, mine: Seconds, theirs: Seconds) -> bool:
        """Whether `mine` leaves less false-positive time, over the whole interval of the difference.

        Without an interval, the lead must be worth the name, and hold in most of the people with false positives.
        """
        lead, interval = self._ratio(theirs.false - mine.false, self.unruled.false)
        if interval:
            return interval[0] > 0
        ahead = self._by_person(theirs.false - mine.false)[self._by_person(self.unruled.false) > 0] > 0
        return lead > WORTHWHILE and bool(ahead.mean() > 0.5)

    def _ratio(self, parts: Array, wholes: Array) -> tuple[float, tuple[float, float] | None]:
        """The sum of the units' `parts` over the sum of their `wholes`, and its interval."""
        ends = ratio_interval(self._by_person(parts), self._by_person(wholes))
        value = round(float(parts.sum() / wholes.sum()), _DECIMALS)
        return value, (round(ends[0], _DECIMALS), round(ends[1], _DECIMALS)) if ends else None

    def _by_person(self, seconds: Array) -> Array:
        return np.bincount(self.owners, seconds).round(TIME_DECIMALS)
