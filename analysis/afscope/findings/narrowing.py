"""The search, run on the whole cohort and then on parts of its errors: one person's, and one cause's."""

from dataclasses import replace

import numpy as np

from afscope.core.text import percent_text
from afscope.findings.error_counts import CAUSE_COLUMNS, LOOKS_LIKE, ErrorCounts
from afscope.findings.rates import Comparer
from afscope.findings.search import Finding, by_excess, search
from afscope.findings.sentences import describe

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


def search_cohort_and_people(comparer: Comparer, factors: list[str], share: float) -> list[Finding]:
    """Significant findings by excess error time, each the cohort's or one person's; then the strongest unproven."""
    found = describe(comparer, search(comparer, factors, share))
    if comparer.counts.subjects < 2:
        return found
    proven = [_credit(comparer, finding) for finding in found if finding.significant]
    people = _leading_people(comparer)
    for subject in people:
        own = Comparer(comparer.counts.of_subject(subject))
        timed = [name for name in factors if name in own.counts.factors and own.level(name) != "subject"]
        theirs = [replace(one, subject=subject) for one in search(own, timed, share * _SHARE_OF_PEOPLE / len(people))]
        proven += describe(own, [one for one in theirs if _is_raised(one) and not _repeats(one, proven)])
    shown = [finding.conditions for finding in proven]
    unproven = [finding for finding in found if not finding.significant and finding.conditions not in shown]
    return by_excess(proven) + unproven


def search_causes(counts: ErrorCounts, factors: list[str]) -> list[Finding]:
    """The contexts in which each leading cause's errors are significantly more common, by excess error time."""
    least, most = _CAUSE_SEARCHED_WITHIN
    shares = {
        cause: counts.cells[column].sum() / (counts.totals["error_s"] or 1) for cause, column in CAUSE_COLUMNS.items()
    }
    causes = [cause for cause, share in shares.items() if least <= share <= most and _draws_calls(counts, cause)]
    findings = []
    for cause in causes:
        comparer = Comparer(counts.of_cause(cause))
        timed = [name for name in factors if comparer.level(name) == "time"]
        found = search(comparer, timed, _SHARE_OF_CAUSES / len(causes), most_conditions=1)
        described = describe(comparer, [replace(finding, cause=cause) for finding in found if _is_raised(finding)])
        findings += [_credit(comparer, one) if counts.subjects > 1 else one for one in described]
    return by_excess(findings)


def _draws_calls(counts: ErrorCounts, cause: str) -> bool:
    """Whether errors seek out the windows that show a cause.

    Calls made at random would also be on sinus arrhythmia mostly by night, because that is when there is any.
    """
    tails = counts.signal_slides.test({LOOKS_LIKE: cause})
    return tails is not None and tails.more < _DRAWS_CALLS_BELOW_P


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
