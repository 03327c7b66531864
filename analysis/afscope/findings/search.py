"""The search for contexts, alone or in twos and threes, in which errors concentrate."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from afscope.core.arrays import Array
from afscope.core.text import percent_text
from afscope.findings.error_counts import ErrorCounts
from afscope.findings.factors import conditions_text
from afscope.findings.rates import Comparer, Comparison
from afscope.findings.screening import Conditions, most_promising, screen

FALSE_DISCOVERY_RATE = 0.05
NOUNS = {"false_positive": "false positives", "missed": "misses", "detection": "detections"}
TIMES = {"false_positive": "false-positive time", "missed": "missed time", "detection": "detected time"}
# The false discovery rate is shared out, so that the thousands of triples do not cost single contexts their power.
_FAMILY_SHARES = {"permuted": 0.15, "singles": 0.55, "pairs": 0.2, "triples": 0.1}
_FAMILY_BY_DEPTH = {1: "singles", 2: "pairs", 3: "triples"}
# A column with more values than this names things, and is no context.
_MOST_LEVELS = 30
_STANDS_ALONE_BELOW_P = 0.005
_MOST_UNPROVEN = 8


@dataclass(frozen=True)
class Finding:
    """A context with more error time than the rest.

    Attributes:
        conditions: A value for each of one to three contexts, such as `{"posture": "prone"}`.
        rate_ratio: Its error time per time at risk, over that of the rest.
        ci: The ratio's 95 % interval, or NaN.
        significant: Whether `q` is 0.05 or less and the interval lies above 1.
        q: The false discovery rate at which it would be found.
        tested_by: "time", or "day" or "subject" where the context varies only between those.
        exposure_s: The time at risk in it.
        error_s: The error time in it.
        excess_s: The error time beyond what the rest's rate would give.
        time_share: Its share of all time at risk, from 0 to 1.
        error_share: Its share of all error time.
        sentence: The finding in words.
        subject: The one person that it rests on, or None. The figures are theirs alone where the sentence says so.

    Example:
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
    sentence: str
    subject: str | None = None

    @classmethod
    def of(
        cls, comparer: Comparer, conditions: dict[str, str], test: Comparison, q: float, subject: str | None
    ) -> "Finding":
        """A tested context, with its figures and its sentence."""
        counts, inside = comparer.counts, comparer.inside(conditions)
        exposure_s, error_s = float(comparer.exposure[inside].sum()), float(comparer.errors[inside].sum())
        time_share, error_share = exposure_s / counts.totals["exposure_s"], error_s / counts.totals["error_s"]
        return cls(
            conditions=conditions,
            rate_ratio=test.ratio,
            ci=(test.low, test.high),
            significant=q <= FALSE_DISCOVERY_RATE and test.low > 1,
            q=q,
            tested_by=test.level,
            exposure_s=exposure_s,
            error_s=error_s,
            excess_s=error_s * (1 - 1 / test.ratio),
            time_share=float(time_share),
            error_share=float(error_share),
            sentence=_sentence(counts, conditions, test, time_share, error_share, subject),
            subject=subject,
        )


def search(comparer: Comparer, factors: list[str], share: float = 1.0, subject: str | None = None) -> list[Finding]:
    """Significant findings by excess error time, and then the strongest that are not.

    Args:
        comparer: The counts to search.
        factors: The contexts to try.
        share: The part of the false discovery rate that this search may spend.
        subject: The person, if these are one person's counts.
    """
    if not comparer.counts.totals["error_s"]:
        return []
    tests, family_sizes = _run_tests(comparer, factors)
    q_values = _false_discovery(tests, family_sizes)
    findings = [
        Finding.of(comparer, dict(conditions), test, min(q_values[conditions] / share, 1.0), subject)
        for conditions, test in tests.items()
        if test.ratio > 1
    ]
    proven = _prune(comparer, [finding for finding in findings if finding.significant])
    unproven = [finding for finding in findings if not finding.significant and len(finding.conditions) == 1]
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


def _run_tests(comparer: Comparer, factors: list[str]) -> tuple[dict[Conditions, Comparison], Counter[str]]:
    """The comparisons worth making, strongest first, and how many contexts of each family they were picked from."""
    counts = comparer.counts
    timed = [name for name in factors if comparer.level(name) == "time"]
    slices = screen(counts, timed)
    # A context that has one value a day or a subject is never combined, and each of its values is tested.
    permuted: list[Conditions] = []
    for name in factors:
        if name not in timed:
            permuted += [((name, value),) for value in counts.cells[name].dropna().unique()]
    examined = [*most_promising(slices, counts.dispersion_s), *permuted]
    family_sizes = Counter(_FAMILY_BY_DEPTH[len(conditions)] for conditions in slices)
    family_sizes["permuted"] = len(permuted)
    return {conditions: comparer.compare(dict(conditions)) for conditions in examined}, family_sizes


def _false_discovery(tests: dict[Conditions, Comparison], family_sizes: Counter[str]) -> dict[Conditions, float]:
    """Benjamini and Hochberg's q in each family. Slices that were not examined count as tests with p = 1."""
    families: dict[str, list[Conditions]] = {}
    for conditions, test in tests.items():
        family = _FAMILY_BY_DEPTH[len(conditions)] if test.level == "time" else "permuted"
        families.setdefault(family, []).append(conditions)
    q_values = {}
    for family, members in families.items():
        # scipy.stats takes a second to import, and only a search needs it.
        from scipy.stats import false_discovery_control

        p_values = np.ones(max(family_sizes[family], len(members)))
        p_values[: len(members)] = [tests[conditions].p for conditions in members]
        adjusted = false_discovery_control(p_values)[: len(members)]
        for conditions, q in zip(members, adjusted, strict=True):
            q_values[conditions] = min(float(q) / _FAMILY_SHARES[family], 1.0)
    return q_values


def _sentence(
    counts: ErrorCounts,
    conditions: dict[str, str],
    test: Comparison,
    time_share: float,
    error_share: float,
    subject: str | None,
) -> str:
    """The ratio is one of time, so the sentence never says that errors are more frequent: they may be longer."""
    phrase, errors = conditions_text(conditions), TIMES[counts.kind]
    opening = f"In {subject} alone, {phrase}" if subject else f"{phrase[0].upper()}{phrase[1:]}"
    interval = "" if math.isnan(test.low) else f" ({ratio_text(test.low)} to {ratio_text(test.high)})"
    if counts.sparse:
        whole, unit = "labelled strips", "per strip"
    elif counts.kind == "missed":
        whole, unit = "AF time", "per hour"
    else:
        whole, unit = "time", "per hour"
    whose = "their" if subject else "the"
    return (
        f"{opening}, there is {ratio_text(test.ratio)} times as much {errors} {unit}{interval}:"
        f" {percent_text(time_share, 0)} of {whose} {whole} holds {percent_text(error_share, 0)} of it."
    )


def _prune(comparer: Comparer, strongest_first: list[Finding]) -> list[Finding]:
    """Drop a finding that vanishes once the time of stronger ones is set aside, unless it narrows one of them."""
    kept: list[Finding] = []
    explained: Array = np.zeros(len(comparer.errors), dtype=bool)
    for finding in strongest_first:
        # Signal quality is how context does its harm, so it neither explains a context away nor is explained by one.
        apart = finding.tested_by != "time" or list(finding.conditions) == ["quality"]
        narrows = any(other.conditions.items() < finding.conditions.items() for other in kept)
        must_stand_alone = explained.any() and not apart and not narrows
        if must_stand_alone and comparer.compare(finding.conditions, ~explained).p >= _STANDS_ALONE_BELOW_P:
            continue
        kept.append(finding)
        if not apart and "quality" not in finding.conditions:
            explained |= comparer.inside(finding.conditions)
    return kept
