"""Findings that rest on one person: they are shown as that person's, and not as the cohort's."""

from dataclasses import replace

import numpy as np

from afscope.core.text import percent_text
from afscope.findings.rates import Comparer
from afscope.findings.search import Finding, by_excess, search

# People with this share of the error time are also searched alone.
_LEADS_FROM_SHARE = 0.2
_MOST_PEOPLE = 3
# The people searched alone share this part of the false discovery rate.
_FALSE_DISCOVERY_SHARE = 0.5
# A finding is put to the test without a person who has this share of its error time.
_RESTS_ON_ONE_FROM = 0.5
_HOLDS_WITHOUT_BELOW_P = 0.05


def search_cohort_and_people(comparer: Comparer, factors: list[str]) -> list[Finding]:
    """Significant findings by excess error time, each the cohort's or one person's; then the strongest unproven."""
    counts, found = comparer.counts, search(comparer, factors)
    if counts.subjects < 2:
        return found
    proven = [_credit(comparer, finding) for finding in found if finding.significant]
    people = _leading_people(comparer)
    for subject in people:
        own = Comparer(counts.of_subject(subject))
        timed = [name for name in factors if name in own.counts.factors and own.level(name) != "subject"]
        for finding in search(own, timed, _FALSE_DISCOVERY_SHARE / len(people), subject):
            if finding.significant and not any(_repeats(finding, earlier) for earlier in proven):
                proven.append(finding)
    shown = [finding.conditions for finding in proven]
    unproven = [finding for finding in found if not finding.significant and finding.conditions not in shown]
    return by_excess(proven) + unproven


def _leading_people(comparer: Comparer) -> list[str]:
    error_s = comparer.counts.cells.groupby("subject", observed=True)["error_s"].sum()
    leading = error_s[(error_s >= _LEADS_FROM_SHARE * error_s.sum()) & (error_s > 0)]
    return list(leading.nlargest(_MOST_PEOPLE).index)


def _credit(comparer: Comparer, finding: Finding) -> Finding:
    """Give a finding to the person who has most of its error time, if the others do not show it."""
    subjects, inside = comparer.counts.cells["subject"].array, comparer.inside(finding.conditions)
    error_s = np.bincount(subjects.codes[inside], comparer.errors[inside])
    subject, share = str(subjects.categories[error_s.argmax()]), error_s.max() / error_s.sum()
    if finding.tested_by == "subject" or share < _RESTS_ON_ONE_FROM:
        return finding
    others = np.asarray(subjects != subject)
    if comparer.compare(finding.conditions, others).p < _HOLDS_WITHOUT_BELOW_P:
        return finding
    test = comparer.compare(finding.conditions, ~others)
    if test.low > 1:
        return Finding.of(Comparer(comparer.counts.of_subject(subject)), finding.conditions, test, finding.q, subject)
    # That person's time alone is too little for an interval, so the cohort's figures stand.
    caveat = f"This rests on one person: {subject} has {percent_text(share, 0)} of that."
    return replace(finding, subject=subject, sentence=f"{finding.sentence} {caveat}")


def _repeats(finding: Finding, earlier: Finding) -> bool:
    """Whether the cohort's findings, or this person's, already name one of its conditions."""
    return earlier.subject in (None, finding.subject) and bool(finding.conditions.items() & earlier.conditions.items())
