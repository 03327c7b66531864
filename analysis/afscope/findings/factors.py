"""The contexts that errors are counted by, as one category for each window, and their names on screen."""

from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from itertools import pairwise

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.rhythms import rhythm_text
from afscope.core.tolerances import SAME_TIME_S
from afscope.core.vocabulary import CHANGES, READABLE_FROM, shown
from afscope.workspace import columns
from afscope.workspace.change_window import AROUND_A_CHANGE
from afscope.workspace.cohort import Cohort
from afscope.workspace.loading import own_context_columns
from afscope.workspace.workspace import Workspace

NEAR, AWAY = f"within {AROUND_A_CHANGE.after_s} s", "other times"
MOVEMENT_FROM_G = {"still": 0, "light": 0.02, "moderate": 0.07, "vigorous": 0.35}
_QUALITY_FROM = {"unreadable": -1, "poor": READABLE_FROM, "fair": 0.85, "good": 0.95}
_HEART_RATE_FROM = {"below 60": 0, "60 to 90": 60, "90 to 120": 90, "120 or more": 120}
# One beat among the hundred or so of a fast half minute is 1 %.
_PREMATURE_FROM = {"none": 0, "occasional": 0.001, "frequent": 0.1}
# A day's score on a stress inventory, as MMASH has. It is cut like one of the user's own numbers.
STRESS_SCORE = "stress_score"
# The colon keeps these apart from a context table's own columns. `plain_name` takes it off.
SIGNAL = (":heart_rate", ":premature_beats", ":rhythm", ":quality")
# Counted from the start of the night, so that no part of the day spans the point at which the count begins again.
_NIGHT_FROM_HOUR = 22
_HOURS_INTO_THE_NIGHT_FROM = {"night": 0, "morning": 8, "afternoon": 14, "evening": 20}
_ASLEEP_FROM = {"awake": 0, "asleep": 0.5}
_STRESS_FROM = {str(level): level - 0.5 for level in range(1, 6)}
# Where this column is unknown, so is whether the change happened.
_CHANGE_SOURCES = {"activity_change": "activity", "posture_change": "posture", "sudden_movement": "movement_g"}
_MOST_NUMERIC_LEVELS = 8
# The code that pandas gives a missing category.
_MISSING = -1
_PHRASES = {
    "activity": {"sedentary": "while sitting or standing", "other": "in other activity", "not_worn": "off the body"},
    "posture": {
        "supine": "lying on the back",
        "prone": "lying prone",
        "left": "lying on the left side",
        "right": "lying on the right side",
        "side": "lying on a side",
        "upright": "while upright",
        "not_worn": "off the body",
    },
    "movement_g": {"still": "while still"},
    "time_of_day": {"night": "at night"},
    "sex": {"female": "in women", "male": "in men"},
    ":premature_beats": {
        "none": "with no premature beats",
        "occasional": "with occasional premature beats",
        "frequent": "where 10 % or more of the beats are premature",
    },
}
_TEMPLATES = {
    "activity": "while {}",
    "activity_change": "{} of an activity change",
    "posture_change": "{} of a posture change",
    "sudden_movement": "{} of a sudden movement",
    "movement_g": "in {} movement",
    "time_of_day": "in the {}",
    "asleep": "while {}",
    "quality": "in {} signal",
    ":quality": "in {} signal",
    STRESS_SCORE: "in people whose stress score is {}",
    "stress": "at stress level {}",
}
STANDARD = ("activity", "posture", *CHANGES, "movement_g", "time_of_day", "asleep", "stress", "sex", "quality")
# What a context's other values are naturally set against.
RESTING_LEVELS = {
    "activity": "sedentary",
    "movement_g": "still",
    "quality": "good",
    ":quality": "good",
    ":heart_rate": "60 to 90",
    ":premature_beats": "none",
} | dict.fromkeys(CHANGES, AWAY)
# For each numeric column, the name and the lowest value of each of its levels.
Edges = Mapping[str, Mapping[str, float]]


def own_edges(workspace: Workspace) -> Edges:
    """Where to cut the user's numeric columns that have many values: into thirds, over the whole workspace."""
    edges = {}
    for name in own_context_columns(workspace.store):
        values = workspace.store.table_column("context", name).dropna()
        if pd.api.types.is_numeric_dtype(values) and values.nunique() > _MOST_NUMERIC_LEVELS:
            shares = values.value_counts(normalize=True)
            edges[name] = _levels(values.quantile([1 / 3, 2 / 3]), alone=shares.index[shares >= 1 / 3])
    scored = workspace.catalogue[workspace.catalogue["format"] == "mmash"]
    stored = workspace.store.read_parts(scored, "windows", lambda name: name == STRESS_SCORE)
    if stored is not None and STRESS_SCORE in stored and STRESS_SCORE not in workspace.own_columns:
        scores = stored.groupby("recording", observed=True)[STRESS_SCORE].first().dropna()
        if len(scores):
            edges[STRESS_SCORE] = _levels(scores.quantile([1 / 3, 2 / 3]).round())
    return edges


def _levels(cuts: Iterable[float], alone: Collection[float] = ()) -> dict[str, float]:
    """Name the ranges between some cuts. A value that is very common, as 0 often is, is a level `alone`."""
    bounds = sorted({*cuts, *alone})
    levels = {f"below {bounds[0]:.4g}": -np.inf}
    for low, high in pairwise([*bounds, np.inf]):
        if low in alone:
            levels[f"{low:.4g}"] = low
            name = f"above {low:.4g}" if np.isinf(high) else f"above {low:.4g} and below {high:.4g}"
            levels[name] = float(np.nextafter(np.float32(low), np.float32(np.inf)))
        else:
            levels[f"{low:.4g} or more" if np.isinf(high) else f"{low:.4g} to {high:.4g}"] = low
    return levels


def context_factors(cohort: Cohort, edges: Edges | None = None) -> pd.DataFrame:
    """A categorical column for each context, missing where it is unknown."""
    windows, edges = cohort.windows, edges or {}
    factors = {name: _known(windows[name]) for name in ("activity", "posture")}
    for change, source in _CHANGE_SOURCES.items():
        factors[change] = _near_or_away(cohort, change, unknown=pd.isna(factors.get(source, windows[source])))
    factors["movement_g"] = _binned(windows["movement_g"], MOVEMENT_FROM_G)
    factors["time_of_day"] = _time_of_day(windows["hour"].to_numpy())
    factors["asleep"] = _binned(windows["asleep"], _ASLEEP_FROM)
    factors["stress"] = _binned(windows["stress"], _STRESS_FROM)
    factors["sex"] = pd.Categorical(cohort.recordings["sex"].replace("", None)).take(cohort.recording_index)
    factors["quality"] = _binned(windows["quality"], _QUALITY_FROM)
    for name in dict.fromkeys([*cohort.own_columns, *edges]):
        factors[name] = _own(windows.get(name, pd.Series(np.nan, windows.index)), edges.get(name))
    return pd.DataFrame(factors, copy=False)


def signal_factors(cohort: Cohort) -> pd.DataFrame:
    """A categorical column for each of `SIGNAL`: what was on the trace, apart from what the person was doing.

    Irregularity is not among them, since it would only restate what every detector measures.
    """
    windows = cohort.windows
    # Among false beats, premature ones cannot be told.
    premature = windows[columns.PREMATURE_SHARE].where(windows[columns.LOOKS_LIKE] != "artefact")
    if columns.REFERENCE_PREMATURE_SHARE in windows:
        premature = windows[columns.REFERENCE_PREMATURE_SHARE].fillna(premature)
    factors = {
        ":heart_rate": _binned(windows["heart_rate_bpm"], _HEART_RATE_FROM),
        ":premature_beats": _binned(premature, _PREMATURE_FROM),
        ":rhythm": _reference_rhythm(cohort),
        ":quality": _binned(windows["quality"], _QUALITY_FROM),
    }
    return pd.DataFrame(factors, copy=False)


def estimates_premature_beats(cohort: Cohort) -> bool:
    """Whether any recording's share of premature beats is estimated, for want of a reference's."""
    estimated = _recordings_with(cohort, columns.PREMATURE_SHARE)
    return bool(np.any(estimated & ~_recordings_with(cohort, columns.REFERENCE_PREMATURE_SHARE)))


def plain_name(factor: str) -> str:
    """A factor's name in results."""
    return factor.removeprefix(":") if factor in SIGNAL else factor


def factor_text(factor: str) -> str:
    """A factor's name on screen."""
    return {"asleep": "Sleep", ":rhythm": "Reference rhythm"}.get(factor) or shown(plain_name(factor))


def level_text(factor: str, level: str) -> str:
    """One of a factor's values on screen."""
    if factor == ":rhythm":
        return shown(rhythm_text(level))
    if factor == ":heart_rate":
        return f"{shown(level)} bpm" if level[-1].isdigit() else level.replace(" or more", " bpm or more")
    return shown(level) if factor in (*STANDARD, *SIGNAL) else level


def usual_level_text(factor: str, levels: pd.Series) -> str:
    """The commonest of some windows' values of a factor, inside a sentence."""
    usual = levels.mode()
    return level_text(factor, usual.iloc[0]).lower() if len(usual) else "unknown"


def conditions_text(conditions: Mapping[str, str]) -> str:
    """Conditions as a phrase, such as "within 30 s of a posture change at night"."""
    # Changes come first, and the time of day last.
    factors = sorted(conditions, key=lambda factor: (factor not in CHANGES, factor == "time_of_day"))
    phrases: list[str] = []
    for factor in factors:
        phrase = _phrase(factor, conditions[factor])
        phrases.append(phrase if not phrases or factor == "time_of_day" else f"and {phrase}")
    return " ".join(phrases)


def other_level_text(factor: str, level: str) -> str:
    """A value as a phrase, in a sentence that has already named its factor."""
    phrase = _phrase(factor, level)
    return phrase.replace("a measured heart rate of ", "").replace("at a measured heart rate ", "")


def _phrase(factor: str, level: str) -> str:
    if factor in CHANGES and level == AWAY:
        return "at other times"
    if factor == ":rhythm":
        return f"in what the reference calls {rhythm_text(level)}"
    if factor == ":heart_rate":
        # False beats raise it too.
        return f"at a measured heart rate of {level_text(factor, level).lower()}".replace("of below", "below")
    if level in _PHRASES.get(factor, {}):
        return _PHRASES[factor][level]
    return _TEMPLATES[factor].format(level) if factor in _TEMPLATES else f"where {factor} is {level}"


def _recordings_with(cohort: Cohort, column: str) -> Array:
    """Which recordings have a value in a column of the windows."""
    found = np.zeros(len(cohort.recordings), dtype=bool)
    if column in cohort.windows:
        found[cohort.recording_index[cohort.windows[column].notna().to_numpy()]] = True
    return found


def _near_or_away(cohort: Cohort, change: str, unknown: Array) -> pd.Categorical:
    levels = (NEAR, AWAY)
    codes = np.full(len(cohort.windows), levels.index(AWAY), dtype=np.int8)
    codes[unknown] = _MISSING
    codes[cohort.near([change], AROUND_A_CHANGE)] = levels.index(NEAR)
    return _categorical(codes, levels)


def _time_of_day(hours: Array) -> pd.Categorical:
    into_the_night = hours + (24 - _NIGHT_FROM_HOUR)
    into_the_night[into_the_night >= 24] -= 24
    return _binned(into_the_night, _HOURS_INTO_THE_NIGHT_FROM)


def _reference_rhythm(cohort: Cohort) -> pd.Categorical:
    windows = cohort.windows
    if columns.REFERENCE_RHYTHM not in windows:
        return _categorical(np.full(len(windows), _MISSING, dtype=np.int8), ())
    # In a window that is partly AF, the false time lies in the other part, whatever most of the window is called.
    af_s, lengths_s = cohort.within(cohort.reference["af"]), (windows["t1"] - windows["t0"]).to_numpy()
    partly_af = (af_s > 0) & (af_s < lengths_s - SAME_TIME_S)
    return pd.Categorical(windows[columns.REFERENCE_RHYTHM].mask(partly_af))


def _known(words: pd.Series) -> pd.Categorical:
    """Activity or posture with "unknown", the last word of its vocabulary, as missing."""
    codes, vocabulary = words.array.codes, tuple(words.cat.categories)
    return _categorical(np.where(codes == vocabulary.index("unknown"), _MISSING, codes), vocabulary[:-1])


def _binned(values: pd.Series | Array, lowest: Mapping[str, float]) -> pd.Categorical:
    """Each value's level, given the `lowest` value of each in rising order. NaN reaches none, and is missing."""
    numbers = np.asarray(values)
    codes = np.full(len(numbers), _MISSING, dtype=np.int8)
    for bound in np.array(list(lowest.values()), dtype=numbers.dtype):
        codes += numbers >= bound
    return _categorical(codes, tuple(lowest))


def _categorical(codes: Array, levels: tuple[str, ...]) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, dtype=_category_type(levels), validate=False)


@lru_cache(maxsize=128)
def _category_type(levels: tuple[str, ...]) -> pd.CategoricalDtype:
    """Batches that share a type are joined without comparing their categories."""
    return pd.CategoricalDtype(pd.Index(levels, dtype="str"))


def _own(values: pd.Series, lowest: Mapping[str, float] | None) -> pd.Categorical:
    if lowest is not None:
        return _binned(values, lowest)
    levels = pd.Categorical(values)
    return levels.rename_categories(
        [level if isinstance(level, str) else f"{level:.15g}" for level in levels.categories]
    )
