"""How error time is spread over people and over causes, in figures and in a sentence each."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from afscope.core.causes import CAUSE_NAMES, CAUSES
from afscope.core.text import in_sentence, list_text, percent_text, rate_text
from afscope.findings.error_counts import AT_RISK, BASIS, CAUSE, TIMES, ErrorCounts

_BASIS_WORTH_NAMING_FROM = 0.01
_BASIS_PHRASES = {"signal": "the ECG", "intervals": "the intervals"}
_NAMED_FROM_SHARE = 0.05
_MOST_NAMED_CAUSES = 4
_MOST_NAMED_PEOPLE = 3
# Nobody is named while the leading people's share of the errors is under so many times their share of the time.
_EVEN_BELOW = 1.5


@dataclass(frozen=True)
class SubjectShare:
    """One person's part in the errors.

    Attributes:
        subject: Their id.
        share: Their share of the error time, from 0 to 1.
        error_s: Their error time.
        exposure_s: Their time at risk.
        time_share: Their share of the time at risk.
        cause: The cause of most of their error time.
    """

    subject: str
    share: float
    error_s: float
    exposure_s: float
    time_share: float
    cause: str


@dataclass(frozen=True)
class CauseShare:
    """One cause's part in the errors.

    Attributes:
        cause: A key of `CAUSES` in core/causes.py.
        share: Its share of the error time, from 0 to 1.
        error_s: Its error time.
        basis: The seconds of that which rest on the "reference", the "signal", the "intervals" or "none".
    """

    cause: str
    share: float
    error_s: float
    basis: dict[str, float]


def subject_shares(counts: ErrorCounts) -> list[SubjectShare]:
    """The people who have errors, largest share first."""
    sums = counts.cells.groupby("subject", observed=True)[["exposure_s", "error_s"]].sum()
    erring = sums[sums["error_s"] > 0].sort_values("error_s", ascending=False, kind="stable")
    by_cause = counts.flows.groupby(["subject", CAUSE], observed=True, as_index=False)["error_s"].sum()
    main_cause = by_cause.sort_values("error_s", kind="stable").groupby("subject", observed=True)[CAUSE].last()
    return [
        SubjectShare(
            subject=str(subject),
            share=float(row["error_s"] / counts.totals["error_s"]),
            error_s=float(row["error_s"]),
            exposure_s=float(row["exposure_s"]),
            time_share=float(row["exposure_s"] / counts.totals["exposure_s"]),
            cause=str(main_cause[subject]),
        )
        for subject, row in erring.iterrows()
    ]


def cause_shares(flows: pd.DataFrame) -> list[CauseShare]:
    """The causes that occur, largest share first."""
    shares = []
    for cause, rows in flows.groupby(CAUSE, observed=True):
        error_s, basis = float(rows["error_s"].sum()), rows.groupby(BASIS, observed=True)["error_s"].sum()
        shares.append(CauseShare(cause, error_s / float(flows["error_s"].sum()), error_s, basis.to_dict()))
    return sorted(shares, key=lambda share: -share.share)


def cause_text(cause: str, basis: str) -> str:
    """Such as "premature beats, by the reference"."""
    name = in_sentence(CAUSE_NAMES[cause])
    if basis in _BASIS_PHRASES:
        return f"{name}, estimated from {_BASIS_PHRASES[basis]}"
    return f"{name}, by the reference" if basis == "reference" else name


def who_text(shares: list[SubjectShare], people: int, kind: str) -> str:
    """Such as "One of 15 people (a) has 60 % of the missed time, in 7 % of the time in AF; 3 have none."."""
    if people < 2:
        return f"Only one person ({shares[0].subject}) is counted here."
    # The fewest people who together have half of the error time.
    reaches_half = int(np.searchsorted(np.cumsum([one.share for one in shares]), 0.5 - 1e-9))
    leading = shares[: reaches_half + 1]
    names = f" ({list_text([one.subject for one in leading])})" if len(leading) <= _MOST_NAMED_PEOPLE else ""
    if len(leading) == 1:
        who = f"One of {people:,} people{names} has"
    else:
        who = f"{len(leading)} of {people:,} people{names} have"
    share, time_share = sum(one.share for one in leading), sum(one.time_share for one in leading)
    spared = people - len(shares)
    if not spared and share < _EVEN_BELOW * time_share and len(leading) > 1:
        rates = [one.error_s / one.exposure_s for one in shares]
        return (
            f"The {TIMES[kind]} is spread over all {people:,} people, who each have it in"
            f" {rate_text(min(rates))} to {rate_text(max(rates))} of their {AT_RISK[kind]}."
        )
    rest = f"{spared:,} {'has' if spared == 1 else 'have'} none" if spared else "everyone has some"
    return (
        f"{who} {percent_text(share, 0)} of the {TIMES[kind]},"
        f" in {percent_text(time_share, 0)} of the {AT_RISK[kind]}; {rest}."
    )


def what_text(shares: list[CauseShare], kind: str) -> str:
    """Such as "By the reference, 80 % of the false-positive time is premature beats and 20 % is unexplained."."""
    basis = pd.DataFrame([one.basis for one in shares]).sum()
    if basis.get("none", 0) == basis.sum():
        return f"All of the {TIMES[kind]} is unexplained: a cause needs the ECG or its beats, analysed by this release."
    # What is unexplained deserves a look however little it is.
    named = [one for one in shares[:_MOST_NAMED_CAUSES] if one.share >= _NAMED_FROM_SHARE]
    named += [one for one in shares if one.cause == "unexplained" and one not in named]
    parts = [f"{percent_text(one.share, 0)} is {_cause_phrase(one.cause)}" for one in named]
    parts[0] = parts[0].replace(" is ", f" of the {TIMES[kind]} is ", 1)
    return f"{list_text(parts)}." if kind == "missed" else _with_basis(list_text(parts), basis / basis.sum())


def _cause_phrase(key: str) -> str:
    cause = CAUSES[key]
    return f"{cause.words} ({cause.meaning})" if cause.meaning else cause.words


def _with_basis(causes: str, shares: pd.Series) -> str:
    sources = {basis: phrase for basis, phrase in _BASIS_PHRASES.items() if shares.get(basis, 0)}
    estimated = f"estimated from {' or '.join(sources.values())}"
    if not sources:
        return f"By the reference, {causes}."
    # The reference always names the edges of episodes, which alone do not make it the basis.
    if shares.get("reference", 0) < _BASIS_WORTH_NAMING_FROM:
        return f"As {estimated}, {causes}."
    share = percent_text(shares[list(sources)].sum(), 0)
    return f"{causes}. The cause is {estimated} for {share} of that time, and the reference gives the rest."
