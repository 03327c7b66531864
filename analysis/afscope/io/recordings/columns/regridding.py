"""From runs of samples with jittered stamps to an even grid."""

import numpy as np

from afscope.core import limits
from afscope.core.arrays import Array
from afscope.io.recordings.columns.mending import Pace, Run
from afscope.io.recordings.samples import Spool

_SMOOTHED_OVER_S = 2.0
_SMOOTHED_OVER_PACKETS = 20
_PACKETS_FROM_S = 0.05


class Regridder:
    """Writes runs to a spool at a steady rate, with NaN in the gaps. `wall_origin_s` is when the first sample came."""

    def __init__(self, spool: Spool, pace: Pace, where: str) -> None:
        self.wall_origin_s = np.nan
        self._spool, self._pace, self._where = spool, pace, where
        self._origin_s = self._last_stamp_s = np.nan

    def add(self, run: Run) -> None:
        """Take the next run."""
        fs = self._pace.fs
        if not self._spool.length:
            self._origin_s = run.times_s[0]
            self.wall_origin_s = next(iter(run.wall_s[np.isfinite(run.wall_s)]), np.nan)
            if self._pace.packet_s > _PACKETS_FROM_S:
                # A packet's stamp is on average half a packet from its samples.
                self._origin_s += self._smooth(run.times_s - self._origin_s)[0]
        times_s = self._smooth(run.times_s - self._origin_s)
        limits.check_duration(max(times_s[-1], 0), self._where)
        if run.times_s[0] - self._last_stamp_s > self._pace.gap_s:
            self._spool.skip(round(times_s[0] * fs) - self._spool.length)
        self._last_stamp_s = run.times_s[-1]
        grid_s = np.arange(self._spool.length, round(times_s[-1] * fs) + 1) / fs
        self._spool.append(np.column_stack([np.interp(grid_s, times_s, values) for values in run.values.T]))

    def _smooth(self, times_s: Array) -> Array:
        # The converter ticks evenly; jitter comes from the logger, and would bend the QRS if it were believed.
        span_s = max(_SMOOTHED_OVER_S, _SMOOTHED_OVER_PACKETS * self._pace.packet_s)
        rows = np.arange(len(times_s))
        even_s = rows / self._pace.fs
        blocks = max(1, len(times_s) // round(span_s * self._pace.fs))
        firsts = np.linspace(0, len(times_s), blocks, endpoint=False).astype(int)
        counts = np.diff(firsts, append=len(times_s))
        mean_lags_s = np.add.reduceat(times_s - even_s, firsts) / counts
        return np.maximum.accumulate(even_s + np.interp(rows, firsts + counts / 2, mean_lags_s))
