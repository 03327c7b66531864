"""SHAP values added up by what a cardiologist would name. Every feature and every context is in one group."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from afscope.core.vocabulary import CHANGES, POSITION
from afscope.ecg.glossary import measure_of
from afscope.ecg.rr_features import BREATH_LAGS

IRREGULARITY = "Irregularity"
HEART_RATE = "Heart rate"
PREMATURE_BEATS = "Premature-beat patterns"
P_WAVES = "P waves"
BEAT_SHAPES = "Beat shapes"
NOISE = "Noise"
# For a feature of another release's weights that this one no longer measures.
OTHER_FEATURES = "Other features"
OWN_COLUMNS = "Your own columns"
_NETWORKS = ("rhythm_network", "wave_network")

MEASURES = {
    IRREGULARITY: (
        *("rr_spread", "rr_iqr", "steady_share", "steady_runs", "rmssd", "median_step", "small_step"),
        *("large_step_share", "step_entropy", "ks_distance", "alternation", "turning_points", "af_evidence"),
        *("sample_entropy", "poincare_spacing", "unpredictability", "filtered_irregularity"),
        *("strongest_breath_echo", "deepest_echo", "step_echo", "step_skew", "rhythm_network"),
        *(f"echo_{lag}" for lag in BREATH_LAGS),
    ),
    HEART_RATE: ("heart_rate",),
    PREMATURE_BEATS: (
        *("premature_share", "arrhythmia_index", "shortest_rr", "longest_rr", "rr_skew", "pattern_step"),
        *("second_echo", "odd_beat_earliness", "oddest_beat_before", "oddest_beat_pause"),
    ),
    P_WAVES: (
        *("p_consistency", "p_wave_share", "p_height", "p_prominence", "pr_interval", "p_sharpness"),
        *("late_p_consistency", "late_p_share", "slow_p_consistency", "slow_p_share", "slow_late_p_consistency"),
        *("fast_p_share", "baseline_activity", "baseline_frequency", "wave_network"),
    ),
    BEAT_SHAPES: (
        *("qrs_similarity", "usual_beat_share", "odd_beat_likeness", "qrs_height_spread", "oddest_beat_height"),
        *("qrs_width", "qrs_balance", "t_height", "t_time", "st_level"),
    ),
    NOISE: (
        *("quality", "poor_beat_share", "background_noise", "noise_bursts", "baseline_swing", "peakedness"),
        "baseline_roughness",
    ),
}
CONTEXTS = {
    "Activity": ("activity", "movement_g"),
    "Posture": ("posture", POSITION),
    "Changes of activity or posture": CHANGES,
    "Time of day and sleep": ("time_of_day", "asleep"),
    "The person": ("stress", "stress_score", "sex"),
    NOISE: ("quality",),
}


@dataclass(frozen=True)
class Contribution:
    """One feature's value, and what it adds to the log-odds. `feature` is the plain name, and `key` the column."""

    feature: str
    value: float | str | None
    shap: float
    key: str
    unit: str = ""
    meaning: str = ""
    group: str = OTHER_FEATURES

    @property
    def value_text(self) -> str:
        """The value with its unit."""
        if not isinstance(self.value, float):
            return "not measurable" if self.value is None else self.value
        decimals = 1 if self.unit else 2
        if abs(self.value) >= 10:
            decimals = 0
        return f"{self.value:.{decimals}f} {self.unit}".strip()


@dataclass(frozen=True)
class Group:
    """What the features of one group add to the log-odds together."""

    group: str
    shap: float


def feature_group(feature: str) -> str:
    """The group of a feature column such as `rmssd_30s`."""
    measure = measure_of(feature)
    return next((group for group, members in MEASURES.items() if measure in members), OTHER_FEATURES)


def networks_carry(shap: Mapping[str, float]) -> bool:
    """Whether the networks, whose outputs name no reason, push towards AF more than any group of named features."""
    theirs, named = 0.0, dict.fromkeys(MEASURES, 0.0) | {OTHER_FEATURES: 0.0}
    for feature, value in shap.items():
        if measure_of(feature) in _NETWORKS:
            theirs += value
        else:
            named[feature_group(feature)] += value
    return theirs > max(*named.values(), 0)


def context_group(factor: str) -> str:
    """The group of a context such as `posture`."""
    return next((group for group, members in CONTEXTS.items() if factor in members), OWN_COLUMNS)


def add_up(contributions: Iterable[Contribution]) -> list[Group]:
    """The sum of each group's contributions, the largest first, whichever way it points."""
    sums: dict[str, float] = {}
    for part in contributions:
        sums[part.group] = sums.get(part.group, 0.0) + part.shap
    return sorted((Group(name, shap) for name, shap in sums.items()), key=lambda group: -abs(group.shap))
