"""Each feature's plain name, unit and meaning, since features are what SHAP shows a clinician."""

from typing import NamedTuple

from afscope.ecg.rr_features import BREATH_LAGS


class Term(NamedTuple):
    """How a feature is put to people."""

    name: str
    unit: str
    meaning: str


_TERMS = {
    "heart_rate": ("Heart rate", "bpm", "From the median interval between beats."),
    "rr_spread": ("Spread of beat intervals", "%", "Standard deviation of the intervals, over their mean."),
    "rr_iqr": ("Spread of typical intervals", "%", "Range of the middle half of the intervals, over their median."),
    "shortest_rr": ("Shortest interval", "%", "The shortest interval, over the median."),
    "longest_rr": ("Longest interval", "%", "The longest interval, over the median."),
    "rr_skew": ("Lean towards long intervals", "", "Skewness: AF has a tail of long intervals, ectopy of short ones."),
    "steady_share": ("Intervals of one length", "%", "The most intervals that lie within 6 % of each other."),
    "rmssd": ("Beat-to-beat change", "%", "Root mean square of the change between intervals, over the median."),
    "median_step": (
        "Typical beat-to-beat change",
        "%",
        "Median change between intervals; a few early beats leave it low.",
    ),
    "small_step": (
        "Calmest beat-to-beat changes",
        "%",
        "Lower quartile of the changes; high when no stretch is regular.",
    ),
    "large_step_share": ("Beats that change pace", "%", "Intervals that differ from the one before by over 6 %."),
    "step_entropy": ("Disorder of the rhythm", "bit", "Shannon entropy of the changes between intervals."),
    "ks_distance": ("Distance from an AF pattern", "", "Kolmogorov-Smirnov distance of the changes from those of AF."),
    "pattern_step": (
        "Lack of a repeating pattern",
        "%",
        "Change over 2, 3 or 4 beats, whichever is least; low in bigeminy.",
    ),
    "alternation": (
        "Smoothness of the rhythm",
        "",
        "Correlation of successive intervals: high with breathing, low in bigeminy.",
    ),
    "second_echo": ("Every-second-beat pattern", "", "Correlation of intervals two beats apart."),
    "turning_points": ("Reversals of pace", "%", "Intervals longer or shorter than both neighbours; 67 % if random."),
    "af_evidence": ("AF evidence", "%", "AFEvidence: how widely pairs of successive changes scatter, per beat."),
    "arrhythmia_index": ("Index of arrhythmia", "%", "Beats that are early, paired or followed by a pause."),
    "premature_share": ("Early beats with a pause", "%", "A usual interval, then a short one, then a long one."),
    "steady_runs": ("Regular runs of beats", "%", "Runs of three intervals within 5 % of each other."),
    "sample_entropy": (
        "Randomness of the rhythm",
        "",
        "Sample entropy: how rarely alike intervals have alike successors.",
    ),
    "poincare_spacing": ("Scatter of interval pairs", "%", "Distance between neighbours in the Poincaré plot."),
    "unpredictability": (
        "Surprise of the next beat",
        "%",
        "Error in foretelling an interval from what followed its like.",
    ),
    "filtered_irregularity": (
        "Irregularity beyond early beats",
        "%",
        "Nearby intervals that differ after a median filter.",
    ),
    "strongest_breath_echo": (
        "Swing with breathing",
        "",
        "Best correlation of intervals 3 to 8 beats apart; high in sinus arrhythmia, near 0 in AF.",
    ),
    "deepest_echo": ("Counter-swing", "", "Lowest correlation of intervals up to 8 beats apart; near 0 in AF."),
    "step_echo": ("Smoothness of the changes", "", "Correlation of successive changes of interval; -0.5 if random."),
    "step_skew": ("Lean towards abrupt slowing", "", "Skewness of the changes between intervals."),
    "rhythm_network": (
        "Rhythm, read beat by beat",
        "",
        "Log-odds of AF from a small network that reads the intervals around each beat.",
    ),
    "wave_network": (
        "Waves, read beat by beat",
        "",
        "What a second network adds to those log-odds from each beat's shape, mostly from the stretch before its QRS.",
    ),
    "qrs_similarity": ("Likeness of the beats", "", "Mean correlation of each QRS complex with the usual one."),
    "usual_beat_share": ("Beats of the usual shape", "%", "Beats that match the usual QRS in shape and size."),
    "odd_beat_likeness": ("Likeness of the oddest beat", "", "Lowest correlation of a QRS complex with the usual one."),
    "qrs_height_spread": ("Spread of beat heights", "%", "Range of QRS heights, over their median."),
    "odd_beat_earliness": ("Timing of odd beats", "%", "Interval before odd beats, over that before usual ones."),
    "oddest_beat_height": ("Height of the oddest beat", "%", "Its QRS height, over the median."),
    "oddest_beat_before": ("Timing of the oddest beat", "%", "The interval before it, over the median."),
    "oddest_beat_pause": (
        "Pause around the oddest beat",
        "%",
        "Its two intervals, over two usual ones; 50 % for an artefact.",
    ),
    "qrs_width": ("QRS width", "ms", "Duration of the steep part of the mean beat."),
    "qrs_balance": ("One-sidedness of the QRS", "%", "Its larger swing from the baseline, over its whole height."),
    "t_height": ("T-wave height", "%", "Over the QRS height; negative when it opposes the QRS."),
    "t_time": ("Time to the T wave", "ms", "From the start of the QRS to the peak of the T wave."),
    "st_level": ("ST level", "%", "Level just after the QRS, over the QRS height."),
    "p_consistency": ("P-wave consistency", "", "How alike the 220 ms before each QRS are; near 0 without P waves."),
    "p_wave_share": ("Beats with a P wave", "%", "Beats whose 220 ms before the QRS match those of the others."),
    "p_height": ("P-wave height", "%", "Height of the mean P wave, over the QRS height."),
    "p_prominence": ("P wave above the noise", "", "Size of the mean P wave, over what varies from beat to beat."),
    "pr_interval": ("Time from P wave to QRS", "ms", "From the peak of the mean P wave to the start of the QRS."),
    "p_sharpness": ("P-wave sharpness", "Hz", "Mean frequency of the mean P wave; low for the tail of a T wave."),
    "late_p_consistency": ("P-wave consistency near the QRS", "", "As P-wave consistency, in the last 140 ms only."),
    "late_p_share": ("Beats with a P wave near the QRS", "%", "As beats with a P wave, in the last 140 ms only."),
    "slow_p_consistency": (
        "P-wave consistency after pauses",
        "",
        "In the beats after the longer intervals, clear of T waves.",
    ),
    "slow_p_share": ("Beats with a P wave after pauses", "%", "Among the beats after the longer intervals."),
    "slow_late_p_consistency": (
        "Close P waves after pauses",
        "",
        "Consistency of the last 140 ms, after the longer intervals.",
    ),
    "fast_p_share": ("Early beats with a P wave", "%", "Among the beats after the shorter intervals."),
    "baseline_activity": (
        "Activity before the beats",
        "%",
        "What is left when the mean P wave is taken away, over the QRS height.",
    ),
    "baseline_frequency": (
        "Frequency of that activity",
        "Hz",
        "Fibrillatory waves run at 4 to 9 Hz; muscle noise is faster.",
    ),
    "baseline_roughness": ("Roughness of the baseline", "Hz", "Mean frequency of its slope; high with muscle noise."),
    "quality": ("Signal quality", "", "How well each beat is repeated by a neighbour, from 0 to 1."),
    "poor_beat_share": ("Beats without a twin", "%", "Beats that no neighbour resembles."),
    "background_noise": ("Background noise", "%", "Typical level between beats, over the QRS height."),
    "noise_bursts": ("Tallest spike", "%", "The tallest deflection, over the QRS height."),
    "baseline_swing": ("Slow swings", "", "Size of the whole signal, over that of its QRS band."),
    "peakedness": ("Spikiness of the signal", "", "Kurtosis of the QRS band; high when beats stand alone."),
} | {
    f"echo_{lag}": (f"Echo at beat {lag}", "", f"Correlation of each interval's swing with the one {lag} later.")
    for lag in BREATH_LAGS
}


def measure_of(feature: str) -> str:
    """What a feature column measures, whatever its span and beats: `rmssd` for `usual_rmssd_30s`."""
    base, _, _ = feature.rpartition("_")
    return base if base in _TERMS else base.removeprefix("usual_")


def term(feature: str) -> Term:
    """The entry for a feature column such as `rmssd_30s`, or `usual_rmssd_30s` for beats of the usual shape."""
    base, _, span = feature.rpartition("_")
    measure, seconds = measure_of(feature), span.removesuffix("s")
    name, unit, meaning = _TERMS[measure]
    if measure != base:
        return Term(f"{name}, usual beats", unit, f"{meaning} Only beats of the usual shape count, over {seconds} s.")
    return Term(f"{name}, {seconds} s", unit, meaning)
