"""`tune_rules`: the rule search, cross-validated, beside the two controls.

The rules that it writes keep the budget on the labels that they were fitted to. The held-out result may break it, which
is what to expect of new people, and each broken limit gives a warning.
"""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError, list_choices
from afscope.core.text import count_text, duration_text, people_text, percent_text
from afscope.core.tolerances import TIE_DECIMALS, TIME_DECIMALS
from afscope.findings.fast_groupby import group_numbers
from afscope.rules.caveats import rule_caveats
from afscope.rules.conditions import describe_rules
from afscope.rules.file import rules_to_toml
from afscope.rules.schema import RuleSet
from afscope.scoring.bootstrap import FEWEST_SUBJECTS, ratio_interval
from afscope.scoring.selection import Selection
from afscope.tuning.borrowed_af import with_borrowed_af
from afscope.tuning.controls import WORTHWHILE, Baseline, Control, Match, advantage_text, uses_context
from afscope.tuning.losses import LOSS_COLUMNS, LOSS_NOTE, LabelledRuns, Losses
from afscope.tuning.rule_search import CoverageSearch, Outcome, RuleSearch, Seconds
from afscope.workspace.cohort import Cohort, names_in
from afscope.workspace.workspace import PathLike, Workspace, as_workspace

ESTIMATE_NOTES = {
    "coverage": "The cost is an estimate, since too little AF is labelled here: it is the share of the readable time"
    " that the rules cover.",
    "workspace": "The cost is an estimate, from a second workspace's AF under these people's context. It leaves out"
    " what their movement would do to the signal of that AF.",
}
_FOLDS = 5
_FEWEST_FALSE_EPISODES = 20
_FEWEST_AF_EPISODES = 3
_LEAST_AF_S = 600
# With few people, blocks of time are held out: at least this many to a fold, and no longer than this.
_BLOCKS_A_FOLD = 4
_LONGEST_BLOCK_S = 4 * 3600
# Figures are rounded, so that the last bits of a sum do not differ between machines.
_DECIMALS = 9
_BY_COVERAGE = (
    "It cannot price a second opinion, a rule on the trace or the controls, so none was tried."
    " For those, take the cost from a second workspace that has AF."
)


@dataclass(frozen=True)
class HeldOutResult:
    """What the tuned rules, or one control, gain and lose.

    Attributes:
        name: "Tuned rules", or the control with its setting.
        false_positive_reduction: The share of false-positive time set aside, from 0 to 1.
        false_positive_reduction_ci: Its 95 % interval from resampling people, or None where `evaluate` has none.
        sensitivity_loss_points: The sensitivity lost by time, in percentage points.
        sensitivity_loss_ci: The same for that.
        losses: The true episodes lost, and the people who lose all their AF.
    """

    name: str
    false_positive_reduction: float
    false_positive_reduction_ci: tuple[float, float] | None
    sensitivity_loss_points: float
    sensitivity_loss_ci: tuple[float, float] | None
    losses: Losses

    def texts(self) -> tuple[str, ...]:
        """The name, each figure with its interval, and the episodes and people lost."""
        set_aside, lost = percent_text(self.false_positive_reduction, 0), f"{self.sensitivity_loss_points:z.2f}"
        if self.false_positive_reduction_ci:
            set_aside += " ({} to {})".format(*(percent_text(share, 0) for share in self.false_positive_reduction_ci))
        if self.sensitivity_loss_ci:
            lost += " ({:z.2f} to {:z.2f})".format(*self.sensitivity_loss_ci)
        return self.name, set_aside, lost, *self.losses.texts()


@dataclass(frozen=True)
class Tuning:
    """Rules fitted to all the labels, and what rules found that way achieved on units that they never saw.

    `tune_rules` has an example.

    Attributes:
        detector: The detector's name, or "ecg, rr" where recordings differ.
        rule_set: The rules, which every function with a `rules` argument takes.
        toml: The same as the text of a rule file.
        sentences: The same in words.
        max_sensitivity_loss: The budget, in percentage points.
        validated_by: What was held out: each "subject", or with few of them, each "block" of time.
        cross_validated: The false-positive time set aside and the sensitivity lost, when held out.
        controls: The same for the best "duration" and "threshold" at no greater loss, or None where there is none.
        context_helps: Whether the rules beat both controls, and lose nobody's AF altogether.
        verdict: That in words.
        synthetic: Whether any recording was simulated.
        warnings: Why the figures may mislead, and which protections failed on held-out data.
        rules: The name of the rules.
        people: How many people have labels.
        cost_basis: Where the losses come from: these recordings' "labels"; or as an estimate, a second "workspace"
            with AF, or the "coverage" of the rules, which is the share of the readable time in which they can act.
    """

    detector: str
    rule_set: RuleSet
    max_sensitivity_loss: float
    validated_by: str
    cross_validated: HeldOutResult
    controls: dict[str, HeldOutResult | None]
    context_helps: bool
    verdict: str
    synthetic: bool
    warnings: list[str]
    rules: str = "tuned"
    people: int = 0
    cost_basis: str = "labels"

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
        how = "person" if self.validated_by == "subject" else "blocks of time, as there are few people"
        if self.people < FEWEST_SUBJECTS:
            return f"Cross-validated by {how}, without intervals, which need {FEWEST_SUBJECTS} people with labels"
        return f"Cross-validated by {how}, with 95 % intervals where enough people differ"

    @property
    def results(self) -> list[HeldOutResult]:
        """The tuned rules' result, and then that of each control that could be matched to it."""
        return [self.cross_validated, *filter(None, self.controls.values())]

    def table(self) -> pd.DataFrame:
        """The rules beside the controls, as text."""
        lost = "Points of sensitivity lost" + (" (estimate)" if self.cost_basis in ESTIMATE_NOTES else "")
        columns = ["", "False-positive time set aside", lost, *LOSS_COLUMNS]
        table = pd.DataFrame([result.texts() for result in self.results], columns=columns)
        return table if self.cross_validated.losses.people_found else table.drop(columns=list(LOSS_COLUMNS))

    def lines(self) -> list[str]:
        """The result for a terminal."""
        rules, table = [f"- {sentence}" for sentence in self.sentences], self.table().to_string(index=False)
        people = [
            f"{result.name}: all AF is lost in {result.losses.people_text}."
            for result in self.results
            if result.losses.people_lost
        ]
        notes = [LOSS_NOTE] if self.cross_validated.losses.people_found else []
        return [*rules, "", f"{self.method}:", *table.splitlines(), *notes, *people, self.verdict]

    def to_dict(self) -> dict[str, Any]:
        """What `afscope tune --json` prints."""
        return asdict(self) | {"rule_set": self.rule_set.model_dump(exclude_defaults=True)}


def tune_rules(
    workspace: Workspace | PathLike,
    detector: str | None = None,
    max_sensitivity_loss: float = 1.0,
    *,
    reviews: str | None = None,
    cost_from: Workspace | PathLike | None = None,
) -> Tuning:
    """Find the rules that set aside most false-positive time for at most so many points of sensitivity.

    The budget holds both for AF time and for the true episodes of 30 s or more that the detector found, and no person
    may lose all the AF that was found in them. It is deterministic.

    Without 10 min of labelled AF in 3 episodes the cost is an estimate: by default the share of the time that the rules
    cover, and with `cost_from` what they would lose of another workspace's AF under these people's context.

    It holds the whole cohort in memory, and refuses one that would not fit: in 4 GB, over about 800 days.

    Args:
        workspace: What `analyze` made, or its path. It needs 20 labelled false positives.
        detector: A detector's name. By default each recording has the best that ran on it, as in `evaluate`.
        max_sensitivity_loss: The budget, in percentage points.
        reviews: "all" or "agreed", to take the reviewed strips as the reference.
        cost_from: A second workspace, with labelled AF and the same detector's output.

    Returns:
        A `Tuning`: the rules, and their cross-validated gain and losses beside those of the controls.

    Raises:
        AfscopeError: There are too few labels, or the cohort does not fit in memory.

    Examples:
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
    selection = Selection.of(workspace, detector, reviews=reviews)
    patients = None if cost_from is None else as_workspace(cost_from).load()
    tuning = tune_cohort(selection.load(), detector, max_sensitivity_loss, patients)
    return replace(tuning, warnings=[*selection.warnings, *tuning.warnings])


def tune_cohort(
    cohort: Cohort, detector: str | None, max_sensitivity_loss: float, af_cohort: Cohort | None = None
) -> Tuning:
    """`tune_rules` for recordings that are already in memory. `af_cohort` is that of its `cost_from`."""
    if not 0 <= max_sensitivity_loss <= 100:
        raise AfscopeError(f"--max-sensitivity-loss is {max_sensitivity_loss:g}; expected 0 to 100 points")
    baseline, budget = Baseline.of(cohort, detector), max_sensitivity_loss / 100
    _check_false_positives(baseline)
    cost_basis = "labels" if _has_enough_af(baseline) else "coverage"
    if af_cohort is not None:
        cost_basis, detector = "workspace", _one_detector(names_in(cohort.judges(detector)))
        _check_second_workspace(af_cohort, detector)
        cohort = with_borrowed_af(cohort, af_cohort, detector)
        baseline = Baseline.of(cohort, detector)

    units, validated_by = _units(cohort, baseline)
    search = (CoverageSearch if cost_basis == "coverage" else RuleSearch)(cohort, baseline, units)
    rule_set = search.rule_set(search.choose(np.ones(len(search.af_s), dtype=bool), budget))
    held_out = _cross_validate(search, _folds(cohort, baseline, units), budget)
    people = _People.of(cohort, baseline, units, search)
    result = people.result("Tuned rules", held_out.seconds, search.runs.losses(held_out.kept))

    controls: dict[str, HeldOutResult | None] = dict.fromkeys(("duration", "threshold"))
    leads = cost_basis != "coverage" and any(not rule.when.always for rule in rule_set.rules)
    if cost_basis != "coverage":
        runs = LabelledRuns(baseline.track, baseline.truth.af, cohort)
        for name, control in baseline.controls(_match(held_out.seconds, result.losses, budget), runs).items():
            if control:
                seconds = _control_seconds(baseline, control, units)
                controls[name] = people.result(control.text, seconds, control.losses)
                leads = leads and people.beats(held_out.seconds, seconds)

    name = baseline.track.detector
    description = f"Tuned for {name}, to lose at most {max_sensitivity_loss:g} points of sensitivity."
    verdict = _BY_COVERAGE if cost_basis == "coverage" else _verdict(rule_set, leads, result.losses, people.count)
    estimate = [ESTIMATE_NOTES[cost_basis]] if cost_basis in ESTIMATE_NOTES else []
    caveats = cohort.caveats(detector) + rule_caveats(rule_set, cohort, detector)
    return Tuning(
        detector=name,
        rule_set=rule_set.model_copy(update={"description": " ".join([description, *estimate])}),
        max_sensitivity_loss=max_sensitivity_loss,
        validated_by=validated_by,
        cross_validated=result,
        controls=controls,
        context_helps=leads and uses_context(rule_set) and not result.losses.people_lost,
        verdict=" ".join([*estimate, verdict]),
        synthetic=cohort.synthetic,
        warnings=caveats + _overspending(result, max_sensitivity_loss),
        people=people.count,
        cost_basis=cost_basis,
    )


def _folds(cohort: Cohort, baseline: Baseline, units: Array) -> Array:
    """Each unit's fold. Units are dealt out from the one with most AF down, so that each fold has some."""
    track = baseline.track
    false_s, starts_s = baseline.non_af_s * track.called, cohort.windows["start_s"].to_numpy()[track.window]
    # Ties are broken by the false positives and their times, and never by a name.
    keys = [np.bincount(units, values).round(TIE_DECIMALS) for values in (false_s * starts_s, false_s, baseline.af_s)]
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


def _verdict(rules: RuleSet, leads: bool, losses: Losses, people: int) -> str:
    """Whether the rules beat the controls on held-out data, in words."""
    what = advantage_text(rules)
    if not leads:
        return f"{what} does no better than the controls, which use none."
    if losses.people_lost:
        return f"{what} does not help here: it sets aside more than the controls do, but loses all of someone's AF."
    if people < FEWEST_SUBJECTS:
        lead = f"{what.lower()} sets aside more than the controls do"
        return f"In {people_text(people)}, {lead}. That may not hold for others."
    return f"{what} sets aside more than the controls do."


def _overspending(result: HeldOutResult, budget_points: float) -> list[str]:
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


def _check_false_positives(baseline: Baseline) -> None:
    if (false := len(baseline.episodes & baseline.truth.non_af)) < _FEWEST_FALSE_EPISODES:
        hint = "" if len(baseline.truth.non_af) else "; if these people have no AF, analyse with --reference-complete"
        raise AfscopeError(
            f"too few labels to tune on: it needs {_FEWEST_FALSE_EPISODES} labelled false positives,"
            f" and there are {false}{hint}"
        )


def _has_enough_af(baseline: Baseline) -> bool:
    return len(baseline.truth.af) >= _FEWEST_AF_EPISODES and baseline.truth.af.total >= _LEAST_AF_S


def _one_detector(names: list[str]) -> str:
    if len(names) != 1:
        raise AfscopeError("a second workspace gives the cost for one detector; name it with --detector")
    return names[0]


def _check_second_workspace(patients: Cohort, detector: str) -> None:
    if detector not in patients.detectors:
        raise AfscopeError(
            f"{detector} did not run in the second workspace, which has {list_choices(patients.detectors)}"
        )
    if not _has_enough_af(baseline := Baseline.of(patients, detector)):
        af = baseline.truth.af
        raise AfscopeError(
            f"the second workspace has too little AF: it needs {duration_text(_LEAST_AF_S)} of labelled AF in"
            f" {_FEWEST_AF_EPISODES} episodes on which {detector} ran, and has {duration_text(af.total)} in {len(af)}"
        )


def _units(cohort: Cohort, baseline: Baseline) -> tuple[Array, str]:
    """For each piece, the person or the block of time that is held out whole."""
    track = baseline.track
    subjects, labelled = cohort.subject_index[track.window], baseline.af_s + baseline.non_af_s > 0
    if len(np.unique(subjects[labelled])) >= _FOLDS:
        return subjects, "subject"
    block_s = min(_LONGEST_BLOCK_S, cohort.extent.total / (_BLOCKS_A_FOLD * _FOLDS))
    blocks = (cohort.windows["start_s"].to_numpy() // block_s).astype(int)
    return group_numbers([cohort.recording_index, blocks])[track.window], "block"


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
    def of(cls, cohort: Cohort, baseline: Baseline, units: Array, search: RuleSearch) -> "_People":
        owners = np.zeros(len(search.af_s), dtype=int)
        owners[units] = people = cohort.subject_index[baseline.track.window]
        labelled = np.unique(people[baseline.af_s + baseline.non_af_s > 0])
        return cls(owners, search.outcome(()).seconds, search.af_s, len(labelled))

    def result(self, name: str, seconds: Seconds, losses: Losses) -> HeldOutResult:
        set_aside = self._ratio(self.unruled.false - seconds.false, self.unruled.false)
        points_lost = self._ratio(100 * (self.unruled.true - seconds.true), self.af_s)
        return HeldOutResult(name, *set_aside, *points_lost, losses)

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
