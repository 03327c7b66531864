"""A finding, and its sentence: the plain rate beside the others', and then one ratio, to a baseline that is named."""

import math
from dataclasses import dataclass, replace

from afscope.core.causes import CAUSE_NAMES
from afscope.core.text import in_sentence, list_text, rate_text
from afscope.findings.factors import conditions_text, other_level_text
from afscope.findings.rates import Comparer, Contrast, choose_baseline

FALSE_DISCOVERY_RATE = 0.05
_WHAT_HAPPENS = {"false_positive": "falsely called AF", "missed": "missed", "detection": "called AF"}
_MOST_OTHER_VALUES = 3
# A value with less of the time than this has too unsteady a rate to be quoted.
_QUOTED_FROM_SHARE = 0.02
# Where the ratio in the same people is further than this from the quotient of the rates, the sentence says why.
_AGREE_WITHIN = 1.5
_REST = "in the rest of the time"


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
    baseline: "BaselineRate | None" = None
    cause: str | None = None

    @classmethod
    def of(cls, comparer: Comparer, conditions: dict[str, str], test: Contrast, q: float) -> "Finding":
        """A tested context with its figures. `describe` adds its baseline and its sentence."""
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
class BaselineRate:
    """What a finding's sentence sets it against. `Finding.baseline` describes the fields."""

    level: str | None
    rate: float
    rate_ratio: float
    ci: tuple[float, float]


def describe(comparer: Comparer, findings: list[Finding]) -> list[Finding]:
    """The findings with their baselines and sentences. The first on each context also quotes its other values."""
    described, quoted = [], set()
    for finding in findings:
        baseline = _baseline(comparer, finding, findings)
        sentence = _sentence(comparer, finding, baseline, quote_others=tuple(finding.conditions) not in quoted)
        quoted.add(tuple(finding.conditions))
        described.append(replace(finding, baseline=baseline, sentence=sentence))
    return described


def raised_levels(findings: list[Finding], factor: str) -> list[str]:
    """The values of a context that are findings by themselves, and so cannot be its baseline."""
    raised = [one for one in findings if one.significant and one.rate_ratio > 1 and list(one.conditions) == [factor]]
    return [one.conditions[factor] for one in raised]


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


def _baseline(comparer: Comparer, finding: Finding, findings: list[Finding]) -> BaselineRate:
    """The context's own baseline, which its chart has too; or all other time, where that shows no clear difference."""
    if len(finding.conditions) == 1:
        ((factor, value),) = finding.conditions.items()
        level = choose_baseline(comparer.counts, factor, raised_levels(findings, factor))
        pair = comparer.against(factor, value, level)
        is_clear = pair.low > 1 if finding.rate_ratio > 1 else pair.high < 1
        if is_clear:
            return BaselineRate(
                level, comparer.rate(comparer.inside({factor: level})), pair.ratio, (pair.low, pair.high)
            )
    return BaselineRate(None, comparer.rate(comparer.outside(finding.conditions)), finding.rate_ratio, finding.ci)


def _sentence(comparer: Comparer, finding: Finding, baseline: BaselineRate, quote_others: bool) -> str:
    """Rates are shares of time, so a sentence never says that errors are more frequent: they may be longer."""
    counts, phrase = comparer.counts, conditions_text(finding.conditions)
    opening = f"In {finding.subject} alone, {phrase}" if finding.subject else f"{phrase[0].upper()}{phrase[1:]}"
    whole = "AF time is" if counts.kind == "missed" else "time is"
    if counts.sparse:
        whole = "labelled strips are"
    happens = _WHAT_HAPPENS[counts.kind]
    if finding.cause:
        happens += f" with {in_sentence(CAUSE_NAMES[finding.cause])} as the cause"
    only = "only " if finding.rate_ratio < 1 and finding.rate else ""
    factor = next(iter(finding.conditions))
    against = _REST if baseline.level is None else other_level_text(factor, baseline.level)
    rates = {against: baseline.rate}
    if quote_others and len(finding.conditions) == 1 and (baseline.level or finding.rate_ratio < 1):
        rates = _other_rates(comparer, factor, finding.conditions[factor], baseline.level)
    others = list_text([f"{rate_text(rate)} {where}" for where, rate in rates.items()])
    plain = f"{opening}, {only}{rate_text(finding.rate)} of the {whole} {happens}, against {others}."
    return " ".join(filter(None, [plain, _ratio_sentence(comparer, finding, baseline, against)]))


def _other_rates(comparer: Comparer, factor: str, value: str, baseline: str | None) -> dict[str, float]:
    """The rates of the baseline and of the context's most common other values, highest first."""
    time_s = comparer.counts.cells.groupby(factor, observed=True)["exposure_s"].sum()
    common = time_s[time_s >= _QUOTED_FROM_SHARE * time_s.sum()].drop([value, baseline], errors="ignore")
    levels = [*filter(None, [baseline]), *common.sort_values(ascending=False).index][:_MOST_OTHER_VALUES]
    rates = {other_level_text(factor, level): comparer.rate(comparer.inside({factor: level})) for level in levels}
    return dict(sorted(rates.items(), key=lambda item: -item[1]))


def _ratio_sentence(comparer: Comparer, finding: Finding, baseline: BaselineRate, against: str) -> str:
    # A ratio to the rest would be a second figure beside the one in the context's chart, and one to nothing is none.
    if (baseline.level is None and len(finding.conditions) == 1) or not baseline.rate or not finding.rate:
        return ""
    low, high = baseline.ci
    interval = "" if math.isnan(low) else f" (95 % interval {ratio_text(low)} to {ratio_text(high)})"
    ratio = f"{ratio_text(baseline.rate_ratio)} times the rate {against}{interval}."
    if comparer.counts.subjects < 2 or finding.tested_by == "subject":
        return f"That is {ratio}"
    pooled = finding.rate / baseline.rate
    same_way = (pooled > 1) == (baseline.rate_ratio > 1)
    close = 1 / _AGREE_WITHIN < pooled / baseline.rate_ratio < _AGREE_WITHIN
    if not (same_way and close):
        return f"Those rates add up people who differ. Each compared with themselves has {ratio}"
    return f"In the same people, that is {ratio}"
