"""What can be had with no context at all: a minimum duration, or another threshold. Rules must beat both."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from afscope.core.arrays import Array, logit, sigmoid
from afscope.core.intervals import Intervals
from afscope.core.text import duration_text, threshold_text
from afscope.core.tolerances import SAME_TIME_S, TIE_DECIMALS
from afscope.rules.schema import RuleSet
from afscope.scoring.truth import Truth
from afscope.tuning.losses import LabelledRuns, Losses
from afscope.workspace.cohort import Cohort
from afscope.workspace.track import Track

# Thresholds are tried a hundredth of a log-odd apart.
_STEPS_A_LOG_ODD = 100
# Thresholds have been rounded, and are compared with this much slack.
_SLACK_LOG_ODDS = 1e-6
# Less than this share of the false positives is no gain worth the name.
WORTHWHILE = 0.02


class Match(NamedTuple):
    """What a control must keep, and the most that it may lose, to be set beside some rules."""

    true_positive_s: float
    episodes_lost: int
    people_lost: int

    def allows(self, losses: Losses) -> bool:
        """Whether these losses are no greater."""
        return losses.episodes_lost <= self.episodes_lost and len(losses.people_lost) <= self.people_lost


@dataclass(frozen=True)
class Control:
    """The best setting of one control that meets a `Match`.

    Attributes:
        name: "duration" or "threshold".
        setting: The minimum duration in seconds, or the threshold as a score from 0 to 1.
        true_positive_s: The labelled AF that it then calls.
        false_positive_s: The labelled non-AF that it then calls.
        losses: The episodes and people that it loses.
    """

    name: str
    setting: float
    true_positive_s: float
    false_positive_s: float
    losses: Losses

    @property
    def text(self) -> str:
        """The control with its setting."""
        if self.name == "threshold":
            return f"Best threshold ({threshold_text(self.setting)})"
        return f"Best minimum duration ({duration_text(self.setting) if self.setting else 'none'})"


@dataclass(frozen=True)
class Baseline:
    """A detector's output against the truth, before any rule.

    Attributes:
        track: The detector's output.
        truth: What the reference says.
        weights: What a labelled second of each piece counts for, where the truth is a random sample of strips.
    """

    track: Track
    truth: Truth
    weights: Array | None = None

    @classmethod
    def of(cls, cohort: Cohort, detector: str | None) -> "Baseline":
        """A detector, or with None each recording's best, against the truth that `evaluate` would take."""
        track = cohort.track(detector)
        weights = cohort.windows["weight"].to_numpy(float)[track.window] if cohort.reviewed == "random" else None
        return cls(track, Truth.for_track(cohort, track), weights)

    def seconds(self, time: Intervals) -> float:
        """The length of some labelled time, weighted for how it was drawn."""
        return time.total if self.weights is None else float(self._within(time).sum())

    def _within(self, time: Intervals) -> Array:
        return np.asarray(self.track.within(time) * (1 if self.weights is None else self.weights))

    @cached_property
    def af_s(self) -> Array:
        """Seconds of labelled AF in each piece."""
        return self._within(self.truth.af)

    @cached_property
    def non_af_s(self) -> Array:
        """Seconds of labelled non-AF in each piece."""
        return self._within(self.truth.non_af)

    @property
    def episodes(self) -> Intervals:
        """The detector's own episodes."""
        return self.track.episodes

    @cached_property
    def thresholds(self) -> pd.DataFrame:
        """`true_positive_s` and `false_positive_s` at each threshold `setting`, from the strictest down."""
        scored = self.track.score > 0
        steps = np.floor(self.track.log_odds[scored] * _STEPS_A_LOG_ODD).astype(int)
        strictest = steps.max(initial=0)
        table = _accumulate(strictest - steps, self.af_s[scored], self.non_af_s[scored])
        return table.assign(setting=sigmoid((strictest - table.index) / _STEPS_A_LOG_ODD))

    @cached_property
    def durations(self) -> pd.DataFrame:
        """`true_positive_s` and `false_positive_s` at each minimum duration `setting`, from the longest down."""
        called = self.track.called
        lengths_s, shorter_ones = np.unique(self._episode_s[called].round(TIE_DECIMALS), return_inverse=True)
        table = _accumulate(len(lengths_s) - 1 - shorter_ones, self.af_s[called], self.non_af_s[called])
        # To keep even the shortest episode is to have no minimum.
        lengths_s[:1] = 0
        return table.assign(setting=lengths_s[::-1])

    def controls(self, match: Match, runs: LabelledRuns) -> dict[str, Control | None]:
        """Each control at no greater cost than `match`; None where it cannot get there, or has no scores to act on."""
        return {
            "duration": self._best("duration", self.durations, match, runs),
            "threshold": self._best("threshold", self.thresholds, match, runs) if self.track.graded else None,
        }

    def called(self, name: str, setting: float) -> Array:
        """Which pieces a control calls AF at one setting."""
        return np.asarray(self._measure(name) >= _least_called(name, setting))

    def _measure(self, name: str) -> Array:
        """What a control judges each piece by."""
        return self.track.log_odds if name == "threshold" else self._episode_s

    @cached_property
    def _episode_s(self) -> Array:
        """The length of the detector's episode around each piece, or NaN outside them."""
        called, lengths = self.track.called, np.full(len(self.track.score), np.nan)
        lengths[called] = self.episodes.lengths[np.searchsorted(self.episodes.ends, self.track.t0[called], "right")]
        return lengths

    def _best(self, name: str, table: pd.DataFrame, match: Match, runs: LabelledRuns) -> Control | None:
        # Labelled AF is kept for as long as its best piece is called.
        best_of_part = runs.highest(self._measure(name))

        def losses(setting: float) -> Losses:
            return runs.losses(best_of_part >= _least_called(name, setting))

        enough = table[table["true_positive_s"] >= match.true_positive_s - SAME_TIME_S]
        # A milder setting never loses more, so all that follow the first allowed one are allowed too.
        first = bisect_left(enough["setting"].tolist(), True, key=lambda setting: match.allows(losses(setting)))
        allowed = enough.iloc[first:]
        if allowed.empty:
            return None
        # Of equally good settings, the mildest.
        best = allowed[allowed["false_positive_s"] <= allowed["false_positive_s"].min()].iloc[-1]
        setting = float(best["setting"])
        return Control(name, setting, float(best["true_positive_s"]), float(best["false_positive_s"]), losses(setting))


def uses_context(rules: RuleSet) -> bool:
    """Whether any rule that is switched on has a condition besides a second opinion."""
    return any(rule.enabled and rule.when.uses_context for rule in rules.rules)


def asks_second_opinion(rules: RuleSet) -> bool:
    """Whether any rule that is switched on asks another detector."""
    return any(rule.enabled and rule.when.second_opinion for rule in rules.rules)


def advantage_text(rules: RuleSet) -> str:
    """What some rules know and the controls do not, as the first words of a verdict."""
    if not asks_second_opinion(rules):
        return "Context"
    return "A second opinion with context" if uses_context(rules) else "A second opinion"


def _least_called(name: str, setting: float) -> float:
    """The lowest measure that a control calls AF at one setting."""
    return float(logit(setting)) - _SLACK_LOG_ODDS if name == "threshold" else setting - SAME_TIME_S


def _accumulate(ranks: Array, af_s: Array, non_af_s: Array) -> pd.DataFrame:
    """For each rank that occurs, the seconds of everything up to it. Rank 0 is what the strictest setting calls."""
    sums = {
        "true_positive_s": np.bincount(ranks, af_s).cumsum(),
        "false_positive_s": np.bincount(ranks, non_af_s).cumsum(),
    }
    return pd.DataFrame(sums)[np.bincount(ranks) > 0]
