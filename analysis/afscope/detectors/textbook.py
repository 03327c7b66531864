"""`textbook`: the coefficient of sample entropy (COSEn) of Lake and Moorman (2011). Nothing in it is trained."""

import numpy as np

from afscope.core.arrays import Array, sigmoid
from afscope.detectors.protocol import Observation
from afscope.ecg.rr_series import is_valid_interval

TEXTBOOK = "textbook"
AF_FROM = -1.4
_INTERVALS = 12
_SMALLEST_TOLERANCE_S = 0.03
_FEWEST_MATCHES = 5
# Rules shift a threshold in log-odds. At this slope, clear AF and clear sinus rhythm lie about 3 from it.
_LOG_ODDS_A_UNIT = 5
# Twelve intervals that stretch over more than this lie mostly outside the window, beyond a gap.
_LONGEST_SEGMENT_S = 40


class Textbook:
    """COSEn of the twelve intervals around each window's middle.

    The paper judges each segment alone. Here a window takes the mean of its own and its two neighbours'.
    """

    name = TEXTBOOK
    version = "cosen-1"

    def score(self, observation: Observation) -> Array:
        """0.5 at a COSEn of `AF_FROM`, and NaN where the window is unreadable or has too few beats around it."""
        windows = observation.windows
        middles_s = (windows["start_s"] + windows["end_s"]).to_numpy() / 2
        own = np.where(windows["readable"], _cosen_around(observation.beats_s, middles_s), np.nan)
        return sigmoid(_LOG_ODDS_A_UNIT * (_mean_with_neighbours(own) - AF_FROM))


def cosen(segments_s: Array) -> Array:
    """COSEn of each row of RR intervals: sample entropy + ln(2 r) - ln(mean interval), for templates of length 1.

    The tolerance r starts at 30 ms, and grows until five pairs of intervals still match one beat later.
    """
    first, second = np.triu_indices(segments_s.shape[1] - 1, k=1)
    apart = np.abs(segments_s[:, first] - segments_s[:, second])
    apart_next_too = np.maximum(apart, np.abs(segments_s[:, first + 1] - segments_s[:, second + 1]))
    needed = np.sort(apart_next_too, axis=1)[:, _FEWEST_MATCHES - 1]
    tolerance = np.maximum(needed, _SMALLEST_TOLERANCE_S)
    # The margin keeps rounding from splitting intervals that are the same number of samples apart.
    reach = tolerance[:, None] + 1e-6
    sample_entropy = np.log((apart <= reach).sum(axis=1) / (apart_next_too <= reach).sum(axis=1))
    return np.asarray(sample_entropy + np.log(2 * tolerance) - np.log(segments_s.mean(axis=1)))


def _cosen_around(beats_s: Array, middles_s: Array) -> Array:
    intervals = np.diff(beats_s)
    valid = is_valid_interval(intervals)
    intervals, ends_s = intervals[valid], beats_s[1:][valid]
    # A 10 s strip of a slow heart has fewer than twelve; six give the five matches room.
    length = min(_INTERVALS, len(intervals))
    if length <= _FEWEST_MATCHES:
        return np.full(len(middles_s), np.nan)
    firsts = np.clip(np.searchsorted(ends_s, middles_s) - length // 2, 0, len(intervals) - length)
    compact = ends_s[firsts + length - 1] - ends_s[firsts] <= _LONGEST_SEGMENT_S
    return np.where(compact, cosen(intervals[firsts[:, None] + np.arange(length)]), np.nan)


def _mean_with_neighbours(values: Array) -> Array:
    padded = np.pad(values, 1, constant_values=np.nan)
    three = np.array([padded[:-2], values, padded[2:]])
    counts = np.maximum(np.isfinite(three).sum(axis=0), 1)
    return np.where(np.isnan(values), np.nan, np.nansum(three, axis=0) / counts)
