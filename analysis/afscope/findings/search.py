"""The search for contexts, alone or in twos and threes, in which errors are more or less common than elsewhere.

`_search` has three steps. A quick screening picks, of thousands of contexts, those that deserve a full test. Those are
tested, with corrections for how many were tried. Then findings that only repeat a stronger one are pruned.

It runs on the whole cohort, on each person who has many of the errors, and on each leading cause.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from afscope.core.arrays import Array
from afscope.core.text import percent_text
from afscope.findings.circular_shift import PValues
from afscope.findings.error_counts import CAUSE_COLUMNS, LOOKS_LIKE, ErrorCounts
from afscope.findings.factors import AWAY, RESTING_LEVELS
from afscope.findings.fast_groupby import sum_by
from afscope.findings.finding import Finding, describe
from afscope.findings.rate_ratio import excess_p
from afscope.findings.rates import Comparer, Contrast

# Pairs of a factor and its value.
Conditions = tuple[tuple[str, str], ...]

# A column with more values than this names things, and is no context.
_MOST_LEVELS = 30

# A slice needs this share of the time at risk, and so many windows or, where labels are sparse, strips.
_LEAST_TIME_SHARE = 0.002
_LEAST_WINDOWS = 12
_LEAST_STRIPS = 5
# Only the first so many factors are combined, which already makes 560 triples.
_MOST_COMBINED = 16
_REFINES_BELOW_P = 0.002
_MOST_EXAMINED = 60
# What a slice's strength is multiplied by for each further condition, and for each of `_SHADOWS`.
_DISCOUNT = 0.85
# These tend to shadow activity and posture; where they explain the same time no better, the plainer context is named.
_SHADOWS = ("movement_g", "time_of_day", "asleep", "sudden_movement")
_ABSENCES = ((":premature_beats", "none"), (":quality", "good"))

# Single contexts may spend the whole false discovery rate, and the other families of tests these parts of it again.
# Contexts overlap so much that the rate which benchmarks/findings.py measures stays within it.
_PERMUTED_SHARE = 0.15
_SHARE_OF_MIXES = {2: 0.1, 3: 0.05}
# Too few errors are of less interest than too many, and get this much of what too many get.
_WEIGHT_OF_FEW = 0.2
# Beside the sliding test, the p of a ratio's interval counts only once it is divided by this.
_SHARE_OF_INTERVAL = 0.05

# A finding must keep such a p without the time of stronger findings with many errors, and of those with few.
_STANDS_ALONE_BELOW_P, _STANDS_WITHOUT_FEW_BELOW_P = 0.005, 0.05
# Two findings cover the same time if they share this much of it.
_SAME_FROM = 0.9
_MOST_UNPROVEN = 8

# People with this share of the error time are also searched alone.
_LEADS_FROM_SHARE = 0.2
_MOST_PEOPLE = 3
# The parts of a search's false discovery rate that its people, and its causes, share among them.
_SHARE_OF_PEOPLE, _SHARE_OF_CAUSES = 0.3, 0.5
# A finding is put to the test without a person who has this share of its error time.
_RESTS_ON_ONE_FROM = 0.5
_HOLDS_WITHOUT_BELOW_P = 0.05
# With more than this, a cause's errors are nearly all the errors, and have been searched.
_CAUSE_SEARCHED_WITHIN = (0.1, 0.9)
_DRAWS_CALLS_BELOW_P = 0.01


def searched_factors(counts: ErrorCounts, with_quality: bool) -> list[str]:
    """Contexts that vary and are not mere identifiers. Quality lies between context and error, so it is optional."""
    factors = [name for name in counts.factors if counts.cells[name].nunique() <= _MOST_LEVELS]
    return factors if with_quality else [name for name in factors if name != "quality"]


def search_cohort_and_people(comparer: Comparer, factors: list[str], share: float) -> list[Finding]:
    """Significant findings by excess error time, each the cohort's or one person's; then the strongest unproven."""
    found = describe(comparer, _search(comparer, factors, share))
    if comparer.counts.subjects < 2:
        return found
    proven = [_credit(comparer, finding) for finding in found if finding.significant]
    people = _leading_people(comparer)
    for subject in people:
        own = Comparer(comparer.counts.of_subject(subject))
        timed = [name for name in factors if name in own.counts.factors and own.level(name) != "subject"]
        theirs = [replace(one, subject=subject) for one in _search(own, timed, share * _SHARE_OF_PEOPLE / len(people))]
        proven += describe(own, [one for one in theirs if _is_raised(one) and not _repeats(one, proven)])
    shown = [finding.conditions for finding in proven]
    unproven = [finding for finding in found if not finding.significant and finding.conditions not in shown]
    return _by_excess(proven) + unproven


def search_causes(counts: ErrorCounts, factors: list[str]) -> list[Finding]:
    """The contexts in which each leading cause's errors are significantly more common, by excess error time.

    Causes can cancel each other in the total, as sinus arrhythmia in sleep and artefact by day do.
    """
    least, most = _CAUSE_SEARCHED_WITHIN
    shares = {
        cause: counts.cells[column].sum() / (counts.totals["error_s"] or 1) for cause, column in CAUSE_COLUMNS.items()
    }
    causes = [cause for cause, share in shares.items() if least <= share <= most and _draws_calls(counts, cause)]
    findings = []
    for cause in causes:
        comparer = Comparer(counts.of_cause(cause))
        timed = [name for name in factors if comparer.level(name) == "time"]
        found = _search(comparer, timed, _SHARE_OF_CAUSES / len(causes), most_conditions=1)
        described = describe(comparer, [replace(finding, cause=cause) for finding in found if _is_raised(finding)])
        findings += [_credit(comparer, one) if counts.subjects > 1 else one for one in described]
    return _by_excess(findings)


def _draws_calls(counts: ErrorCounts, cause: str) -> bool:
    """Whether errors seek out the windows that show a cause.

    Calls made at random would also be on sinus arrhythmia mostly by night, because that is when there is any.
    """
    chances = counts.signal_slides.test({LOOKS_LIKE: cause})
    return chances is not None and chances.more < _DRAWS_CALLS_BELOW_P


def _is_raised(finding: Finding) -> bool:
    return finding.significant and finding.rate_ratio > 1


def _leading_people(comparer: Comparer) -> list[str]:
    error_s = comparer.counts.cells.groupby("subject", observed=True)["error_s"].sum()
    leading = error_s[(error_s >= _LEADS_FROM_SHARE * error_s.sum()) & (error_s > 0)]
    return list(leading.nlargest(_MOST_PEOPLE).index)


def _credit(comparer: Comparer, finding: Finding) -> Finding:
    """Give a finding to the person who has most of its error time, if the others do not show it."""
    if finding.tested_by == "subject" or finding.rate_ratio < 1:
        return finding
    subjects, inside = comparer.counts.cells["subject"].array, comparer.inside(finding.conditions)
    error_s = np.bincount(subjects.codes[inside], comparer.errors[inside])
    subject, share = str(subjects.categories[error_s.argmax()]), error_s.max() / error_s.sum()
    if share < _RESTS_ON_ONE_FROM:
        return finding
    others = comparer.compare(finding.conditions, np.asarray(subjects != subject))
    slid = comparer.counts.slides.of_subject(subject, all_but=True).test(finding.conditions)
    if others.ratio > 1 and (slid.more if slid else others.p) < _HOLDS_WITHOUT_BELOW_P:
        return finding
    own = Comparer(comparer.counts.of_subject(subject))
    if (theirs := Finding.of(own, finding.conditions, own.compare(finding.conditions), finding.q)).significant:
        return describe(own, [replace(theirs, subject=subject, cause=finding.cause)])[0]
    # That person's time alone is too little for an interval, so the cohort's figures stand.
    caveat = f"This rests on one person: {subject} has {percent_text(share, 0)} of that."
    return replace(finding, subject=subject, sentence=f"{finding.sentence} {caveat}")


def _repeats(finding: Finding, earlier: list[Finding]) -> bool:
    """Whether the cohort's findings, or this person's, already name one of its conditions."""
    conditions = finding.conditions.items()
    return any(other.subject in (None, finding.subject) and conditions & other.conditions.items() for other in earlier)


def _search(comparer: Comparer, factors: list[str], share: float, most_conditions: int = 3) -> list[Finding]:
    """Significant findings by excess error time, and then the strongest that are not.

    Args:
        comparer: The counts to search.
        factors: The contexts to try.
        share: The part of the false discovery rate that this search may spend.
        most_conditions: How many contexts may be combined.
    """
    counts = comparer.counts
    if not counts.totals["error_s"]:
        return []
    timed = [name for name in factors if comparer.level(name) == "time"]
    slices = _screen(counts, timed, most_conditions)
    tests = _test_singles(comparer, [conditions for conditions in slices if len(conditions) == 1])
    tests |= _test_mixes(comparer, slices)
    tests |= _test_whole_days_and_people(comparer, [name for name in factors if name not in timed])

    def strongest_first(conditions: Conditions) -> float:
        return -slices[conditions].strength if conditions in slices else 0

    findings = [
        Finding.of(comparer, dict(conditions), tests[conditions].contrast, min(tests[conditions].q / share, 1.0))
        for conditions in sorted(tests, key=strongest_first)
    ]
    proven = _prune(comparer, [finding for finding in findings if finding.significant])
    unproven = [one for one in findings if not one.significant and len(one.conditions) == 1 and one.rate_ratio > 1]
    return _by_excess(proven) + _by_excess(unproven)[:_MOST_UNPROVEN]


def _by_excess(findings: list[Finding]) -> list[Finding]:
    """The findings, from the most excess error time down."""
    return sorted(findings, key=lambda finding: -finding.excess_s)


@dataclass(frozen=True)
class _Slice:
    """The time in which some conditions hold.

    Attributes:
        conditions: What holds.
        observed_s: The error time in it.
        expected_s: The error time that it would have at each person's own overall rate.
        total_s: All error time in which its factors are known.
        p: The binomial chance of so much.
    """

    conditions: Conditions
    observed_s: float
    expected_s: float
    total_s: float
    p: float

    @property
    def strength(self) -> float:
        """The binomial log-likelihood ratio, sum(o * log(o / e)) over the slice and the rest, less its discounts."""
        rest_s, rest_expected_s = max(self.total_s - self.observed_s, 0), max(self.total_s - self.expected_s, 1e-9)
        gain = scipy.special.rel_entr(self.observed_s, self.expected_s)
        gain += scipy.special.rel_entr(rest_s, rest_expected_s)
        further = len(self.conditions) - 1
        shadowing = sum(name in _SHADOWS for name, _ in self.conditions)
        return float(gain) * _DISCOUNT ** (further + shadowing)


def _screen(counts: ErrorCounts, factors: list[str], most_conditions: int) -> dict[Conditions, _Slice]:
    """Every slice of up to `most_conditions` `factors` that has enough time at risk, and is worth naming."""
    least_windows = _LEAST_STRIPS if counts.sparse else _LEAST_WINDOWS
    least_s = max(_LEAST_TIME_SHARE * counts.totals["exposure_s"], counts.strip_s * least_windows)
    mixes, slices = _Mixes(counts.cells, factors), {}
    for depth in range(1, most_conditions + 1):
        for names in combinations(factors if depth == 1 else factors[:_MOST_COMBINED], depth):
            for found in mixes.slices(names, least_s, counts.burst_s):
                slices[found.conditions] = found
    return slices


def _most_promising(slices: dict[Conditions, _Slice], dispersion_s: float) -> list[Conditions]:
    """The mixes of several contexts that have raised rates, strongest first."""
    raised = [
        found
        for found in slices.values()
        if len(found.conditions) > 1
        and found.observed_s > found.expected_s
        and _refines_parents(found, slices, dispersion_s)
    ]
    return [found.conditions for found in sorted(raised, key=lambda found: -found.strength)[:_MOST_EXAMINED]]


class _Mixes:
    """Each person's time at risk and error time in each mix of all the factors."""

    def __init__(self, cells: pd.DataFrame, factors: list[str]) -> None:
        # People without errors say nothing about where errors fall.
        erring = cells.groupby("subject", observed=True)["error_s"].transform("sum") > 0
        mixes = sum_by(cells[erring], ["subject", *factors], ["exposure_s", "error_s"])
        self._subjects = mixes["subject"].factorize()[0]
        self._exposure_s, self._error_s = mixes["exposure_s"].to_numpy(), mixes["error_s"].to_numpy()
        self._codes = {name: mixes[name].cat.codes.to_numpy() for name in factors}
        self._values = {name: mixes[name].cat.categories.tolist() for name in factors}

    def slices(self, names: tuple[str, ...], least_s: float, burst_s: float) -> Iterator[_Slice]:
        """The slices of these factors' values that have `least_s` at risk."""
        known = np.all([self._codes[name] >= 0 for name in names], axis=0)
        shape = [len(self._values[name]) for name in names]
        count = math.prod(shape)
        slice_numbers = np.ravel_multi_index([self._codes[name][known] for name in names], shape)

        # An entry for each person's part of each slice.
        parts, part_of_mix = np.unique(self._subjects[known] * count + slice_numbers, return_inverse=True)
        subject, slice_number = np.divmod(parts, count)
        exposure_s = np.bincount(part_of_mix, self._exposure_s[known])
        error_s = np.bincount(part_of_mix, self._error_s[known])
        due_s = np.bincount(subject, error_s)[subject] * exposure_s / np.bincount(subject, exposure_s)[subject]

        at_risk_s = np.bincount(slice_number, exposure_s, count)
        observed_s, expected_s = np.bincount(slice_number, error_s, count), np.bincount(slice_number, due_s, count)
        total_s = error_s.sum()
        p = excess_p(observed_s, expected_s, total_s, burst_s)
        for number in np.flatnonzero(at_risk_s >= least_s):
            codes = np.unravel_index(number, shape)
            conditions = tuple((name, self._values[name][code]) for name, code in zip(names, codes, strict=True))
            if _worth_naming(conditions):
                yield _Slice(conditions, observed_s[number], expected_s[number], total_s, p[number])


def _worth_naming(conditions: Conditions) -> bool:
    """That something is absent explains no error."""
    if any(level == AWAY or (name, level) in _ABSENCES for name, level in conditions):
        return False
    return len(conditions) == 1 or ("quality", "good") not in conditions


def _refines_parents(found: _Slice, slices: dict[Conditions, _Slice], unit_s: float) -> bool:
    """Each condition must earn its place, by raising the rate within the time that the others already mark."""
    if found.p > _REFINES_BELOW_P:
        return False
    for others in combinations(found.conditions, len(found.conditions) - 1):
        parent = slices.get(others)
        if parent is None or not parent.expected_s:
            return False
        due_s = parent.observed_s * found.expected_s / parent.expected_s
        if excess_p(found.observed_s, due_s, parent.observed_s, unit_s) > _REFINES_BELOW_P:
            return False
    return True


class _Test(NamedTuple):
    """A context's ratio to the rest, and the false discovery rate at which it would be found."""

    contrast: Contrast
    q: float


def _p_values(comparer: Comparer, conditions: Conditions, contrast: Contrast) -> PValues:
    """The sliding test's chances, which hold however errors clump, or the interval's where there are few days.

    A context that repeats like clockwork fits the errors at many positions, so a very small chance by the interval
    counts too.
    """
    if (slid := comparer.counts.slides.test(dict(conditions))) is None:
        return PValues(contrast.p, contrast.p_less)
    return PValues(
        min(slid.more, contrast.p / _SHARE_OF_INTERVAL), min(slid.less, contrast.p_less / _SHARE_OF_INTERVAL)
    )


def _test_singles(comparer: Comparer, singles: list[Conditions]) -> dict[Conditions, _Test]:
    """First whether each context matters at all, and then which of its values do.

    A context matters if its most extreme value stands out among the values of all contexts. Its values then need to
    stand out only among each other. Both steps are Bonferroni's.
    """
    contrasts, p_values, weights = {}, {}, defaultdict[str, float](float)
    for conditions in singles:
        ((factor, _),) = conditions
        if math.isnan((contrast := comparer.compare(dict(conditions))).ratio):
            continue
        # Of two values, too few errors in one are too many in the other.
        weight_of_few = _WEIGHT_OF_FEW if comparer.counts.cells[factor].nunique() > 2 else 0
        weights[factor] += 1 + weight_of_few
        if contrast.ratio > 1:
            contrasts[conditions], p_values[conditions] = contrast, _p_values(comparer, conditions, contrast).more
        elif weight_of_few:
            contrasts[conditions] = contrast
            p_values[conditions] = _p_values(comparer, conditions, contrast).less / weight_of_few

    tests = {}
    for conditions, p in p_values.items():
        ((factor, _),) = conditions
        most_extreme = min(other_p for ((name, _),), other_p in p_values.items() if name == factor)
        context_q = most_extreme * sum(weights.values())
        tests[conditions] = _Test(contrasts[conditions], max(context_q, p * weights[factor]))
    return tests


def _test_mixes(comparer: Comparer, slices: dict[Conditions, _Slice]) -> dict[Conditions, _Test]:
    """Pairs and triples of contexts. Those that screening passed over count as tests with p = 1."""
    promising = _most_promising(slices, comparer.counts.dispersion_s)
    tests: dict[Conditions, _Test] = {}
    for size, share in _SHARE_OF_MIXES.items():
        compared = {one: comparer.compare(dict(one)) for one in promising if len(one) == size}
        raised = {one: contrast for one, contrast in compared.items() if contrast.low > 1}
        p_values = [_p_values(comparer, one, contrast).more for one, contrast in raised.items()]
        tests |= _false_discovery(raised, p_values, sum(len(one) == size for one in slices), share)
    return tests


def _test_whole_days_and_people(comparer: Comparer, factors: list[str]) -> dict[Conditions, _Test]:
    """A context that has one value a day or a person is never combined, and each of its values is tested."""
    values: list[Conditions] = [
        ((name, value),) for name in factors for value in comparer.counts.cells[name].dropna().unique()
    ]
    compared = {one: comparer.compare(dict(one)) for one in values}
    raised = {one: contrast for one, contrast in compared.items() if contrast.ratio > 1}
    return _false_discovery(raised, [contrast.p for contrast in raised.values()], len(values), _PERMUTED_SHARE)


def _false_discovery(
    contrasts: dict[Conditions, Contrast], p_values: list[float], tried: int, share: float
) -> dict[Conditions, _Test]:
    """Benjamini and Hochberg's q for some of so many `tried` contexts, which may spend a `share` of the rate."""
    if not contrasts:
        return {}
    # scipy.stats takes a second to import, and only a search needs it.
    from scipy.stats import false_discovery_control

    q_values = false_discovery_control(np.pad(p_values, (0, tried - len(p_values)), constant_values=1)) / share
    return {one: _Test(contrasts[one], float(q)) for one, q in zip(contrasts, q_values, strict=False)}


def _prune(comparer: Comparer, strongest_first: list[Finding]) -> list[Finding]:
    """Drop a finding that vanishes once the time of stronger ones is left out, unless it narrows one of them.

    Of two that narrow one to nearly the same time, such as lying and asleep, the stronger is kept.
    """
    kept: list[Finding] = []
    # The time of the findings with many errors so far, and of those with few.
    many, few = np.zeros((2, len(comparer.errors)), dtype=bool)

    def vanishes(finding: Finding, without: Array, below_p: float) -> bool:
        if not without.any():
            return False
        left = comparer.compare(finding.conditions, ~without)
        return (left.p if finding.rate_ratio > 1 else left.p_less) >= below_p

    def same_time(one: Finding, other: Finding) -> bool:
        first, second = comparer.inside(one.conditions), comparer.inside(other.conditions)
        return bool(comparer.exposure[first & second].sum() >= _SAME_FROM * comparer.exposure[first | second].sum())

    for finding in strongest_first:
        # Signal quality is how context does its harm, so it neither explains a context away nor is explained by one.
        apart = finding.tested_by != "time" or list(finding.conditions) == ["quality"]
        narrows = any(other.conditions.items() < finding.conditions.items() for other in kept if other.rate_ratio > 1)
        if narrows and any(same_time(finding, other) for other in kept):
            continue
        if not (apart or narrows) and (
            vanishes(finding, many, _STANDS_ALONE_BELOW_P) or vanishes(finding, few, _STANDS_WITHOUT_FEW_BELOW_P)
        ):
            continue
        kept.append(finding)
        if not apart and "quality" not in finding.conditions:
            # Few errors at rest are the same fact as many in movement, and do not explain those away.
            at_rest = any(RESTING_LEVELS.get(factor) == level for factor, level in finding.conditions.items())
            if finding.rate_ratio > 1:
                many[comparer.inside(finding.conditions)] = True
            elif not at_rest:
                few[comparer.inside(finding.conditions)] = True
    return kept
