"""Estimating, with no reference, which beats are premature or false, and which of AF's mimics a window looks like."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import softmax

from afscope.core.arrays import Array, Columns
from afscope.core.causes import MIMICS
from afscope.detectors.trees import Trees
from afscope.ecg.measures import HeartMeasures
from afscope.ecg.rr_series import RRSeries, running_median, shifted

WEIGHTS = "mimics"
BEAT_CLASSES = ("normal", "premature", "artefact")
WINDOW_CLASSES = (*MIMICS, "regular", "af")
CAUSE_SPAN_S = 30
_SPANS_S = (10, 30, 60)
_AF_FROM = 0.6
# Few people in training have both AF and an ECG, so the trees make too little of missing P waves.
_AF_WITHOUT_P_WAVES_FROM = 0.05
_FEW_P_WAVES_BELOW_PERCENT = 50
_AROUND_WINDOWS = 13
_LASTING = (
    *("steady_share_30s", "median_step_30s", "filtered_irregularity_30s", "alternation_30s", "heart_rate_30s"),
    *("premature_chance_30s", "artefact_chance_30s", "normal_step_30s", "step_echo_30s"),
)

# What tells premature and false beats from normal ones is mostly their timing among their neighbours.
# A step between intervals, or a distance from the usual one, of this share or more makes a beat worth typing.
_DEVIATES_FROM = 0.08
_UNUSUAL_SHAPE_BELOW = 0.85
_NEIGHBOURS = range(-3, 5)
# Thirty columns for every beat of a long file would fill the memory.
_BEATS_AT_ONCE = 32_768
_WINDOW_FEATURES_OF_A_BEAT = (
    *("steady_share_60s", "small_step_60s", "median_step_30s", "pattern_step_30s", "filtered_irregularity_30s"),
    *("alternation_30s", "quality_10s", "background_noise_10s", "p_wave_share_30s"),
)


@dataclass(frozen=True)
class Estimate:
    """Each beat's class, and for each window its share of premature beats and the cause that it looks like."""

    beat_classes: Array
    premature_share: Array
    causes: Array


def estimate_mimics(weights: Mapping[str, Array], heart: HeartMeasures, series: RRSeries) -> Estimate:
    """Type the beats, and then the windows. What looks like AF, or is regular, is "unexplained"."""
    beat_chances = type_beats(Trees.load(weights, "beat"), series, heart)
    beat_classes = np.array(BEAT_CLASSES, dtype=object)[beat_chances.argmax(axis=1)]
    trees = Trees.load(weights, "window")
    # Without an ECG, the features of its waves are missing, as they were in training.
    unmeasured = dict.fromkeys(trees.features.tolist(), np.full(len(heart.readable), np.nan))
    features = unmeasured | cause_features(series, heart, beat_chances)
    chances = softmax(trees.predict(features), axis=1)
    premature_share = series.mean(beat_classes == "premature", CAUSE_SPAN_S)
    return Estimate(beat_classes, premature_share, _causes(chances, heart))


def _causes(chances: Array, heart: HeartMeasures) -> Array:
    """The cause for each row of chances of `WINDOW_CLASSES`. Where beats cannot be read, it is artefact."""
    af = WINDOW_CLASSES.index("af")
    likeliest = np.array([*MIMICS, "unexplained"])[chances[:, :af].argmax(axis=1)]
    p_waves = np.asarray(heart.features.get("p_wave_share_30s", np.nan))
    lacks_p_waves = (p_waves < _FEW_P_WAVES_BELOW_PERCENT) & (likeliest != "artefact")
    like_af = chances[:, af] >= np.where(lacks_p_waves, _AF_WITHOUT_P_WAVES_FROM, _AF_FROM)
    return np.select([~heart.readable, like_af], ["artefact", "unexplained"], likeliest)


def type_beats(trees: Trees, series: RRSeries, heart: HeartMeasures) -> Array:
    """Each beat's chances of `BEAT_CLASSES`. An artefact is a false beat, or the one after a missed beat."""
    chances = np.zeros((len(series.beats_s), len(BEAT_CLASSES)))
    chances[:, BEAT_CLASSES.index("normal")] = 1
    chosen = deviating(series, heart)
    if chosen.any():
        batches = beat_features(series, heart, chosen)
        chances[chosen] = np.concatenate([softmax(trees.predict(batch), axis=1) for batch in batches])
    return chances


def cause_features(series: RRSeries, heart: HeartMeasures, beat_chances: Array) -> Columns:
    """The detectors' features, with what the typed beats add and how the minutes around each window look."""
    normal, premature, artefact = beat_chances.T
    columns = dict(heart.features)
    # A step compares two intervals, and so rests on three beats.
    undisturbed = np.nan_to_num(normal * shifted(normal, -1) * shifted(normal, -2))
    premature_chance, artefact_chance = series.means(premature, _SPANS_S), series.means(artefact, _SPANS_S)
    normal_step = series.means(series.steps, _SPANS_S, weights=undisturbed)
    for span_s in _SPANS_S:
        columns[f"premature_chance_{span_s}s"] = premature_chance[span_s]
        columns[f"artefact_chance_{span_s}s"] = artefact_chance[span_s]
        columns[f"premature_count_{span_s}s"] = series.total(premature, span_s)
        columns[f"artefact_count_{span_s}s"] = series.total(artefact, span_s)
        columns[f"normal_step_{span_s}s"] = normal_step[span_s]
    for statistic, rows in _statistics_around(np.array([columns[name] for name in _LASTING])).items():
        columns |= {f"{statistic}_{name}": values for name, values in zip(_LASTING, rows, strict=True)}
    return columns


def _statistics_around(rows: Array) -> Columns:
    """The mean, least and most of the known values in the `_AROUND_WINDOWS` around each window, for each row."""
    reach = _AROUND_WINDOWS // 2
    padded = np.full((len(rows), rows.shape[1] + 2 * reach), np.nan)
    padded[:, reach:-reach] = rows
    known = np.isfinite(padded)

    def shifts(values: Array) -> Array:
        return sliding_window_view(values, rows.shape[1], axis=1)

    counts = shifts(known).sum(axis=1)
    return {
        "mean": shifts(np.where(known, padded, 0)).sum(axis=1) / np.where(counts, counts, np.nan),
        "least": np.fmin.reduce(shifts(padded), axis=1),
        "most": np.fmax.reduce(shifts(padded), axis=1),
    }


def deviating(series: RRSeries, heart: HeartMeasures) -> Array:
    """Which beats stand out in time or shape. The rest are normal, which spares typing most of a day."""
    off_time = np.abs(series.intervals / series.usual - 1) > _DEVIATES_FROM
    at_a_step = (series.steps > _DEVIATES_FROM) | (shifted(series.steps, 1) > _DEVIATES_FROM)
    return np.asarray(off_time | at_a_step | (heart.likeness < _UNUSUAL_SHAPE_BELOW))


def beat_features(series: RRSeries, heart: HeartMeasures, chosen: Array) -> Iterator[Columns]:
    """The features of the chosen beats, some thousands at a time. Shape and quality are NaN without an ECG."""
    of_each_beat = {
        "against_longer_usual": series.intervals / running_median(series.intervals, 61),
        "usual_step": running_median(series.steps, 15),
        "height": heart.heights / np.maximum(running_median(heart.heights, 15), 1e-9),
    }
    all_chosen = np.flatnonzero(chosen)
    for beats in np.split(all_chosen, range(_BEATS_AT_ONCE, len(all_chosen), _BEATS_AT_ONCE)):
        columns = _interval_ratios(series, beats) | {name: values[beats] for name, values in of_each_beat.items()}
        columns |= {f"likeness_{offset:+}": _at(heart.likeness, beats + offset) for offset in (-1, 0, 1)}
        windows, unmeasured = series.windows[beats], np.full(len(beats), np.nan)
        for name in _WINDOW_FEATURES_OF_A_BEAT:
            columns[name] = heart.features[name][windows] if name in heart.features else unmeasured
        yield columns


def _interval_ratios(series: RRSeries, beats: Array) -> Columns:
    near = {offset: _at(series.intervals, beats + offset) for offset in _NEIGHBOURS}
    before, this, after, usual = near[-1], near[0], near[1], series.usual[beats]
    return {f"interval_{offset:+}": interval / usual for offset, interval in near.items()} | {
        "interval_s": this,
        "usual_s": usual,
        "against_before": this / before,
        "after_against_this": after / this,
        "after_against_before": after / before,
        # An extra beat splits one interval in two; a premature one borrows time, and gives some or all of it back.
        "pair": (this + after) / usual,
        "pair_against_before": (this + after) / before,
        "pair_against_next": (this + after) / near[2],
        "earlier_pair": (before + this) / usual,
    }


def _at(values: Array, places: Array) -> Array:
    """The value at each place, or NaN beyond the ends."""
    return np.where((places >= 0) & (places < len(values)), values.take(places, mode="clip"), np.nan)
