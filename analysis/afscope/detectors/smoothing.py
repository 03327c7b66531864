"""Smoothing scores over time with a two-state Markov chain, which removes flicker and keeps edges sharp."""

import math
from typing import NamedTuple

import numpy as np

from afscope.core.arrays import Array
from afscope.core.compiled import compiled


class Smoothing(NamedTuple):
    """Neighbours count as `trust` times their log-odds less `neutral`, and the rhythm flips with chance `switch`.

    The smoothed log-odds are `own` times the window's plus `others` times the neighbours' evidence, plus `offset`.
    """

    trust: float
    neutral: float
    switch: float
    own: float = 1.0
    others: float = 1.0
    offset: float = 0.0

    def neighbours(self, log_odds: Array) -> Array:
        """What all the other windows say about each one, in log-odds. NaN is a window without a verdict."""
        return _pass_messages(self.trust * (np.asarray(log_odds, dtype=float) - self.neutral), self.switch)

    def apply(self, log_odds: Array) -> Array:
        """Smoothed log-odds."""
        return np.asarray(self.own * log_odds + self.others * self.neighbours(log_odds) + self.offset)


@compiled
def _pass_messages(evidence: Array, switch: float) -> Array:
    total = np.zeros(len(evidence))
    for first, last, step in ((0, len(evidence), 1), (len(evidence) - 1, -1, -1)):
        message = 0.0
        for index in range(first, last, step):
            total[index] += message
            # Belief fades across time without a verdict, so that distant windows do not vouch for each other.
            belief = 0.7 * message if math.isnan(evidence[index]) else message + evidence[index]
            odds = math.exp(min(max(belief, -30.0), 30.0))
            message = math.log((odds * (1 - switch) + switch) / (odds * switch + 1 - switch))
    return total
