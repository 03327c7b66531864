"""The search for contexts, alone or in twos and threes, in which errors are more or less common than elsewhere."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from afscope.core.arrays import Array
from afscope.findings.error_counts import ErrorCounts
from afscope.findings.factors import RESTING_LEVELS
from afscope.findings.rates import Comparer, Comparison
from afscope.findings.screening import Conditions, Slice, most_promising, screen
from afscope.findings.sliding import Tails

FALSE_DISCOVERY_RATE = 0.05
NOUNS = {"false_positive": "false positives", "missed": "misses", "detection": "calls"}
TIMES = {"false_positive": "false-positive time", "missed": "missed time", "detection": "called time"}
AT_RISK = {"false_positive": "time without AF", "missed": "time in AF", "detection": "readable time"}
# Single contexts may spend the whole false discovery rate, and the other families of tests these parts of it again.
# Contexts overlap so much that the rate which benchmarks/findings.py measures stays within it.
_PERMUTED_SHARE, _SHARE_OF_MIXES = 0.15, {2: 0.1, 3: 0.05}
# Too few errors are of less interest than too many, and get this much of what too many get.
_WEIGHT_OF_FEW = 0.2
# A column with more values than this names things, and is no context.
_MOST_LEVELS = 30
_SHARE_OF_INTERVAL = 0.05
_STANDS_ALONE_BELOW_P, _STANDS_WITHOUT_FEW_BELOW_P = 0.005, 0.05
_SAME_FROM = 0.9
_MOST_UNPROVEN = 8


class _Test(NamedTuple):
    """A context's ratio to the rest, and the false discovery rate at which it would be found."""

    comparison: Comparison
    q: float


@dataclass(frozen=True)
class Finding:
    """A context with more error time than the rest, or less.

    Attributes:
        conditions: A value for each of one to three contexts, such as `{"posture": "prone"}`.
        rate_ratio: Its error time per time at risk, over that of the rest, in the same people where that can be done.
        ci: The ratio's 95 % interval, or NaN.
        significant: Whether `q` is 0.05 or less. The interval then leaves out 1.
        q: The false discovery rate at which it would be found.
        tested_by: "time", or "day" or "subject" where the context varies only between those.
        exposure_s: The time at risk in it.
        error_s: The error time in it.
        excess_s: The error time beyond what the rest's rate would give. It is negative where errors are few.
        time_share: Its share of all time at risk, from 0 to 1.
        error_share: Its share of all error time.
        sentence: The finding in words.
        subject: The one person that it rests on, or None. The figures are theirs alone where the sentence says so.
        rate: The share of its time at risk that is in error.
        baseline: What the sentence sets it against, or None. It has the `level` of the same context, or None for all
            other time; that time's `rate`; and the `rate_ratio` to it, with its `ci`.
        cause: The one cause whose errors are counted, or None for all errors.

    Examples:
        >>> finding = afscope.find_errors(workspace).findings[0]
        >>> finding.conditions, finding.error_s, finding.significant
        ({'sudden_movement': 'within 30 s'}, 50.0, False)
    """

    conditions: dict[str, str]
    rate_ratio: float
    ci: tuple[float, float]
    significant: bool
    q: float
    tested_by: str
    exposure_s: float
    error_s: float
    excess_s: float
    time_share: float
    error_share: float
    sentence: str = ""
    subject: str | None = None
    rate: float = math.nan
    baseline: "Baseline | None" = None
    cause: str | None = None

    @classmethod
    def of(cls, comparer: Comparer, conditions: dict[str, str], test: Comparison, q: float) -> "Finding":
        """A tested context with its figures. `sentences.describe` adds its baseline and its sentence."""
        totals, inside = comparer.counts.totals, comparer.inside(conditions)
        exposure_s, error_s = float(comparer.exposure[inside].sum()), float(comparer.errors[inside].sum())
        due_s = error_s / test.ratio if test.ratio else exposure_s * comparer.rate(comparer.outside(conditions))
        if test.level == "time":
            # Nothing is found that its own interval contradicts.
            q = max(q, min(2 * min(test.p, test.p_less), 1.0))
        raised = test.low > 1 and not comparer.rests_on_one_error(inside)
        return cls(
            conditions=conditions,
            rate_ratio=test.ratio,
            ci=(test.low, test.high),
            significant=q <= FALSE_DISCOVERY_RATE and (raised or test.high < 1),
            q=q,
            tested_by=test.level,
            exposure_s=exposure_s,
            error_s=error_s,
            excess_s=error_s - due_s,
            time_share=float(exposure_s / totals["exposure_s"]),
            error_share=float(error_s / totals["error_s"]),
            rate=error_s / exposure_s,
        )


@dataclass(frozen=True)
class Baseline:
    """What a finding's sentence sets it against. `Finding.baseline` describes the fields."""

    level: str | None
    rate: float
    rate_ratio: float
    ci: tuple[float, float]


def search(comparer: Comparer, factors: list[str], share: float, most_conditions: int = 3) -> list[Finding]:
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
    slices = screen(counts, timed, most_conditions)
    tests = _test_singles(comparer, [conditions for conditions in slices if len(conditions) == 1])
    tests |= _test_mixes(comparer, slices)
    tests |= _test_whole_days_and_people(comparer, [name for name in factors if name not in timed])

    def strongest_first(conditions: Conditions) -> float:
        return -slices[conditions].strength if conditions in slices else 0

    findings = [
        Finding.of(comparer, dict(conditions), tests[conditions].comparison, min(tests[conditions].q / share, 1.0))
        for conditions in sorted(tests, key=strongest_first)
    ]
    proven = _prune(comparer, [finding for finding in findings if finding.significant])
    unproven = [one for one in findings if not one.significant and len(one.conditions) == 1 and one.rate_ratio > 1]
    return by_excess(proven) + by_excess(unproven)[:_MOST_UNPROVEN]


def by_excess(findings: list[Finding]) -> list[Finding]:
    """The findings, from the most excess error time down."""
    return sorted(findings, key=lambda finding: -finding.excess_s)


def searched_factors(counts: ErrorCounts, with_quality: bool) -> list[str]:
    """Contexts that vary and are not mere identifiers. Quality lies between context and error, so it is optional."""
    factors = [name for name in counts.factors if counts.cells[name].nunique() <= _MOST_LEVELS]
    return factors if with_quality else [name for name in factors if name != "quality"]


def ratio_text(ratio: float) -> str:
    """A rate ratio, with no more digits than it deserves."""
    if math.isnan(ratio):
        return "–"
    if ratio > 1000:
        return "over 1,000"
    if ratio == 0 or ratio >= 10:
        return f"{ratio:.0f}"
    if ratio >= 0.95:
        return f"{ratio:.1f}"
    return f"{ratio:.2f}" if ratio >= 0.01 else "< 0.01"


def _tails(comparer: Comparer, conditions: Conditions, comparison: Comparison) -> Tails:
    """The sliding test's chances, which hold however errors clump, or the interval's where there are few days.

    A context that repeats like clockwork fits the errors at many positions, so a very small chance by the interval
    counts too.
    """
    if (slid := comparer.counts.slides.test(dict(conditions))) is None:
        return Tails(comparison.p, comparison.p_less)
    return Tails(
        min(slid.more, comparison.p / _SHARE_OF_INTERVAL), min(slid.less, comparison.p_less / _SHARE_OF_INTERVAL)
    )


def _test_singles(comparer: Comparer, singles: list[Conditions]) -> dict[Conditions, _Test]:
    """First whether each context matters at all, and then which of its values do.

    A context matters if its most extreme value stands out among the values of all contexts. Its values then need to
    stand out only among each other. Both steps are Bonferroni's.
    """
    comparisons, p_values, weights = {}, {}, defaultdict[str, float](float)
    for conditions in singles:
        ((factor, _),) = conditions
        if math.isnan((comparison := comparer.compare(dict(conditions))).ratio):
            continue
        # Of two values, too few errors in one are too many in the other.
        weight_of_few = _WEIGHT_OF_FEW if comparer.counts.cells[factor].nunique() > 2 else 0
        weights[factor] += 1 + weight_of_few
        if comparison.ratio > 1:
            comparisons[conditions], p_values[conditions] = comparison, _tails(comparer, conditions, comparison).more
        elif weight_of_few:
            comparisons[conditions] = comparison
            p_values[conditions] = _tails(comparer, conditions, comparison).less / weight_of_few

    tests = {}
    for conditions, p in p_values.items():
        ((factor, _),) = conditions
        most_extreme = min(other_p for ((name, _),), other_p in p_values.items() if name == factor)
        context_q = most_extreme * sum(weights.values())
        tests[conditions] = _Test(comparisons[conditions], max(context_q, p * weights[factor]))
    return tests


def _test_mixes(comparer: Comparer, slices: dict[Conditions, Slice]) -> dict[Conditions, _Test]:
    """Pairs and triples of contexts. Those that screening passed over count as tests with p = 1."""
    promising = most_promising(slices, comparer.counts.dispersion_s)
    tests: dict[Conditions, _Test] = {}
    for size, share in _SHARE_OF_MIXES.items():
        compared = {one: comparer.compare(dict(one)) for one in promising if len(one) == size}
        raised = {one: comparison for one, comparison in compared.items() if comparison.low > 1}
        p_values = [_tails(comparer, one, comparison).more for one, comparison in raised.items()]
        tests |= _false_discovery(raised, p_values, sum(len(one) == size for one in slices), share)
    return tests


def _test_whole_days_and_people(comparer: Comparer, factors: list[str]) -> dict[Conditions, _Test]:
    """A context that has one value a day or a person is never combined, and each of its values is tested."""
    values: list[Conditions] = [
        ((name, value),) for name in factors for value in comparer.counts.cells[name].dropna().unique()
    ]
    compared = {one: comparer.compare(dict(one)) for one in values}
    raised = {one: comparison for one, comparison in compared.items() if comparison.ratio > 1}
    return _false_discovery(raised, [comparison.p for comparison in raised.values()], len(values), _PERMUTED_SHARE)


def _false_discovery(
    comparisons: dict[Conditions, Comparison], p_values: list[float], tried: int, share: float
) -> dict[Conditions, _Test]:
    """Benjamini and Hochberg's q for some of so many `tried` contexts, which may spend a `share` of the rate."""
    if not comparisons:
        return {}
    # scipy.stats takes a second to import, and only a search needs it.
    from scipy.stats import false_discovery_control

    q_values = false_discovery_control(np.pad(p_values, (0, tried - len(p_values)), constant_values=1)) / share
    return {one: _Test(comparisons[one], float(q)) for one, q in zip(comparisons, q_values, strict=False)}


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
            if finding.rate_ratio > 1 or not at_rest:
                (many if finding.rate_ratio > 1 else few)[comparer.inside(finding.conditions)] = True
    return kept
