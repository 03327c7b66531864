"""What can be had with no context at all: a minimum duration, or another threshold. Rules must beat both."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from afscope.core.arrays import Array, logit, sigmoid
from afscope.core.intervals import Intervals
from afscope.core.text import duration_text
from afscope.detectors.protocol import THRESHOLD
from afscope.scoring.truth import Truth
from afscope.tuning.losses import LabelledRuns, Losses
from afscope.workspace.track import Track

_STEPS_A_LOG_ODD = 100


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
    """The best setting of one control that meets a `Match`, the seconds that it then calls, and what it loses."""

    name: str
    setting: float
    true_positive_s: float
    false_positive_s: float
    losses: Losses

    @property
    def text(self) -> str:
        """The control with its setting."""
        if self.name == "threshold":
            return f"Best threshold ({self.setting:.3g})"
        return f"Best minimum duration ({duration_text(self.setting) if self.setting else 'none'})"


@dataclass(frozen=True)
class Baseline:
    """A detector's output against the truth, before any rule."""

    track: Track
    truth: Truth

    @cached_property
    def af_s(self) -> Array:
        """Seconds of labelled AF in each piece."""
        return self.truth.af.overlap(self.track.t0, self.track.t1)

    @cached_property
    def non_af_s(self) -> Array:
        """Seconds of labelled non-AF in each piece."""
        return self.truth.non_af.overlap(self.track.t0, self.track.t1)

    @cached_property
    def episodes(self) -> Intervals:
        """The detector's own episodes."""
        return self.track.time(self.track.score >= THRESHOLD)

    @cached_property
    def thresholds(self) -> pd.DataFrame:
        """True and false positive seconds at each threshold, from the strictest down."""
        seen = self.track.analysable & (self.track.score > 0)
        steps = np.floor(logit(self.track.score[seen]) * _STEPS_A_LOG_ODD).astype(int)
        top = steps.max(initial=0)
        table = self._accumulate(top - steps, self.af_s[seen], self.non_af_s[seen])
        return table.assign(setting=sigmoid((top - table.index) / _STEPS_A_LOG_ODD))

    @cached_property
    def durations(self) -> pd.DataFrame:
        """True and false positive seconds at each minimum duration, from the longest down."""
        episodes = self.episodes
        lengths, ranks = np.unique(-np.round(episodes.lengths, 3), return_inverse=True)
        table = self._accumulate(
            ranks, *(time.overlap(episodes.starts, episodes.ends) for time in (self.truth.af, self.truth.non_af))
        )
        return table.assign(setting=np.append(-lengths[:-1], 0)[table.index])

    def controls(self, match: Match, runs: LabelledRuns) -> dict[str, Control | None]:
        """Each control at no greater cost than `match`; None where it cannot get there, or has no scores to act on."""
        return {
            "duration": self._best("duration", self.durations, match, runs),
            "threshold": self._best("threshold", self.thresholds, match, runs) if self.track.graded else None,
        }

    def called(self, name: str, setting: float) -> Array:
        """Which pieces a control calls AF at one setting."""
        if name == "threshold":
            return np.asarray(self._log_odds >= logit(setting) - 1e-6)
        return np.asarray(self._episode_s >= setting - 1e-3)

    @cached_property
    def _log_odds(self) -> Array:
        return logit(self.track.score)

    @cached_property
    def _episode_s(self) -> Array:
        """The length of the detector's episode around each piece, or NaN outside them."""
        called, lengths = self.track.score >= THRESHOLD, np.full(len(self.track.score), np.nan)
        lengths[called] = self.episodes.lengths[np.searchsorted(self.episodes.ends, self.track.t0[called], "right")]
        return lengths

    def _best(self, name: str, table: pd.DataFrame, match: Match, runs: LabelledRuns) -> Control | None:
        def losses(setting: float) -> Losses:
            return runs.losses(runs.kept(self.called(name, setting)))

        enough = table[table["true_positive_s"] >= match.true_positive_s - 1e-3]
        # A milder setting never loses more, so all that follow the first allowed one are allowed too.
        first = bisect_left(enough["setting"].tolist(), True, key=lambda setting: match.allows(losses(setting)))
        allowed = enough.iloc[first:]
        if allowed.empty:
            return None
        # Of equally good settings, the mildest.
        best = allowed[allowed["false_positive_s"] <= allowed["false_positive_s"].min()].iloc[-1]
        setting = float(best["setting"])
        return Control(name, setting, float(best["true_positive_s"]), float(best["false_positive_s"]), losses(setting))

    @staticmethod
    def _accumulate(ranks: Array, af_s: Array, non_af_s: Array) -> pd.DataFrame:
        sums = {
            "true_positive_s": np.bincount(ranks, af_s).cumsum(),
            "false_positive_s": np.bincount(ranks, non_af_s).cumsum(),
        }
        return pd.DataFrame(sums)[np.bincount(ranks) > 0]
