"""Which of a file's channels is read as the ECG: the user's, else the best by name, unless that one is dead."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, permutations

import numpy as np

from afscope.core import limits
from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError, list_choices
from afscope.core.recording import Recording, Signal
from afscope.core.vocabulary import fold
from afscope.io.recordings.channels import Channel, in_millivolts, lead_rank
from afscope.io.recordings.signal_kind import beat_together, ecg_share

OpenChannel = Callable[[int], Signal]

_PROBE_S = 240
_STRETCH_S = 6.0
_FEWEST_STRETCHES, _MOST_STRETCHES = 3, 20
# Of a recording's stretches, the share in which another lead shows beats and the first shows no trace of them.
_WORTH_A_LOOK_FROM = 0.25
_MOST_SUBTRACTED = 3


@dataclass(frozen=True)
class Lead:
    """A channel, or one less another, by number. `warning` says what speaks against the lead that names point to."""

    name: str
    channels: tuple[int, ...]
    warning: str = ""

    def open(self, signal: OpenChannel) -> Signal:
        """Its samples, in the channels' own unit."""
        first, *rest = map(signal, self.channels)
        if not rest:
            return replace(first, name=self.name)
        (second,) = rest
        if (first.fs, first.unit) != (second.fs, second.unit):
            raise AfscopeError(f"{self.name}: channels that differ in their rate or unit cannot be subtracted")
        length = min(first.length, second.length)
        return Signal(self.name, first.fs, length, first.unit, lambda *span: first.read(*span) - second.read(*span))


def add_ecg(
    recording: Recording,
    channels: Sequence[Channel],
    signal: OpenChannel,
    wanted: str | None,
    where: str,
    in_order: bool = False,
) -> tuple[int, ...]:
    """Give a recording the ECG among a file's channels. Returns the numbers of those that it is made of.

    Lead II is preferred, unless the channels are `in_order` of preference.
    """
    signal = cache(signal)
    ranks, listed = [lead_rank(channel) for channel in channels], list_choices(channels)
    if wanted:
        if not (lead := named_lead(channels, wanted)):
            raise AfscopeError(f'{where}: no channel is named "{wanted}"; it has {listed}')
    else:
        candidates = [index for index, rank in enumerate(ranks) if rank > 1]
        candidates = candidates or [index for index, rank in enumerate(ranks) if rank and _has_beats(signal(index))]
        if not candidates:
            raise AfscopeError(f"{where}: no ECG among its channels ({listed}); name one with --channel if it is there")
        lead = best_lead(channels, candidates if in_order else lead_two_first(channels, candidates), signal)
    recording.ecg = in_millivolts(lead.open(signal))
    limits.check_rate(recording.ecg.fs, where, limits.MIN_ECG_HZ)
    if not wanted and max(ranks) == 1:
        recording.decisions.append(f"read as ECG, since {lead.name} behaves like one")
    if lead.warning:
        recording.notes.append(lead.warning)
    return lead.channels


def named_lead(channels: Sequence[Channel], wanted: str) -> Lead | None:
    """The channel of this name, or else the difference that it spells, such as "ECG1-ECG2"."""
    names = _distinct_names(channels)
    for spelling in (str, fold):
        for index, name in enumerate(names):
            if spelling(name) == spelling(wanted):
                return Lead(name, (index,))
    differences = (_difference(names, pair) for pair in permutations(range(len(names)), 2)) if "-" in wanted else ()
    return next((lead for lead in differences if fold(lead.name) == fold(wanted)), None)


def lead_two_first(channels: Sequence[Channel], candidates: Iterable[int]) -> list[int]:
    """Some channels' numbers, in the order in which their names commend them."""
    return sorted(candidates, key=lambda index: -lead_rank(channels[index]))


def best_lead(channels: Sequence[Channel], ordered: Sequence[int], signal: OpenChannel) -> Lead:
    """The first of some channels, unless it lacks most of the beats that another shows.

    A lead that is merely poorer is kept, so that the choice does not turn on a little noise. Two electrodes that were
    each recorded against a distant one may show beats only in their difference, so that is tried last.
    """
    names = _distinct_names(channels)
    first, *others = (Lead(names[index], (index,)) for index in ordered)
    if not others:
        return first
    usual = _Probe.of(first.open(signal))
    if usual.beating.mean() > 1 - _WORTH_A_LOOK_FROM:
        return first
    differences = [_difference(names, pair) for pair in combinations(ordered[:_MOST_SUBTRACTED], 2)]
    for rivals in (others, differences):
        lead, rival = max(_probed(rivals, signal), key=lambda pair: pair[1].beating.mean(), default=(first, usual))
        missed = usual.misses(rival)
        if missed < _WORTH_A_LOOK_FROM or rival.beating.mean() <= usual.beating.mean():
            continue
        if missed > rival.beating.mean() / 2:
            why = f"{first.name} lacks most of the beats that {lead.name} shows"
            return replace(lead, warning=f"{why}, so {lead.name} is analysed; --channel overrides")
        why = f"in about {missed:.0%} of the time {lead.name} shows beats and {first.name} does not"
        return replace(first, warning=f'{why}; try --channel "{lead.name}"')
    return first


@dataclass(frozen=True)
class _Probe:
    """Stretches spread over a lead, and which of them plainly show beats."""

    stretches: list[Array]
    beating: Array

    @classmethod
    def of(cls, signal: Signal) -> "_Probe":
        size = round(_STRETCH_S * signal.fs)
        count = min(max(signal.length // max(size, 1), _FEWEST_STRETCHES), _MOST_STRETCHES)
        firsts = np.linspace(0, max(signal.length - size, 0), count).astype(int)
        stretches = [signal.read(first, first + size) for first in firsts]
        fast = signal.fs >= limits.MIN_ECG_HZ - 1
        return cls(stretches, np.array([fast and ecg_share(samples, signal.fs) > 0 for samples in stretches]))

    def misses(self, other: "_Probe") -> float:
        """The share of stretches in which the other lead shows beats, and this one no trace of them."""
        missed = [
            theirs_beats and not own_beats and not (len(own) and beat_together(own, theirs, _STRETCH_S))
            for own, own_beats, theirs, theirs_beats in zip(
                self.stretches, self.beating, other.stretches, other.beating, strict=False
            )
        ]
        return float(np.mean(missed))


def _probed(leads: Sequence[Lead], signal: OpenChannel) -> Iterator[tuple[Lead, _Probe]]:
    for lead in leads:
        # A lead that cannot be opened is no rival.
        with suppress(AfscopeError):
            yield lead, _Probe.of(lead.open(signal))


def _difference(names: Sequence[str], pair: tuple[int, ...]) -> Lead:
    return Lead("-".join(names[index] for index in pair), pair)


def _distinct_names(channels: Sequence[Channel]) -> list[str]:
    """A workspace finds its lead again by name, so of channels that share one, all but the best get a number."""
    names, seen = [channel.name for channel in channels], Counter[str]()
    for index in lead_two_first(channels, range(len(channels))):
        seen[name := names[index]] += 1
        names[index] = name if seen[name] == 1 else f"{name} ({seen[name]})"
    return names


def _has_beats(signal: Signal) -> bool:
    size = round(_PROBE_S * signal.fs)
    firsts = {0, max(signal.length // 2 - size // 2, 0)}
    return signal.fs >= limits.MIN_ECG_HZ and any(ecg_share(signal.read(at, at + size), signal.fs) for at in firsts)
