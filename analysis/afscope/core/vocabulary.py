"""The fixed vocabularies, the synonyms accepted for them, and the words shown to people."""

import re

LABELS = ("af", "flutter", "normal", "other", "noise")
ACTIVITIES = ("lying", "sedentary", "walking", "running", "cycling", "other", "not_worn", "unknown")
POSTURES = ("supine", "prone", "left", "right", "side", "upright", "not_worn", "unknown")
# The column of a sleep recorder's own codes for posture. It is used as a context table's own columns are.
POSITION = "position_code"
CHANGES = ("activity_change", "posture_change", "sudden_movement")
DIARY_KINDS = ("symptom", "meal", "stress", "sleep_quality")
MEALS = ("light", "moderate", "heavy")
SEXES = ("female", "male", "other")
# What a recording's beats were measured by. Where its files do not say, the sensor is "".
ECG_SENSOR, PULSE_SENSOR = "ecg", "pulse"
OPTICAL_NOTE = "its intervals come from an optical pulse, which motion disturbs and which the device may tidy in AF"
# Guidelines call AF an episode from this length, and anything shorter a brief run.
EPISODE_FROM_S = 30
# The signal quality, from 0 to 1, that a window needs to be readable.
READABLE_FROM = 0.7
# WFDB's beat symbols, and VitalDB's U. "|" marks an artefact that looks like a beat, and "x" a blocked P wave.
BEAT_KINDS = {
    **dict.fromkeys("NLRB", "normal"),
    **dict.fromkeys("AaJS", "premature_atrial"),
    **dict.fromkeys("VrF", "premature_ventricular"),
    **dict.fromkeys("ejnE", "escape"),
    **dict.fromkeys("/f", "paced"),
    **dict.fromkeys("Q?U", "unknown"),
    "|": "artefact",
    "x": "blocked",
}


def fold(text: str) -> str:
    """Spelling with case, spaces and punctuation taken out, so that `Not worn` equals `not_worn`."""
    return re.sub(r"[\W_]+", "", text.casefold()) or text.strip()


def synonyms(words: tuple[str, ...], **others: str) -> dict[str, str]:
    """A map from each folded spelling to its word."""
    spellings = {fold(spelling): word for word, listed in others.items() for spelling in listed.split()}
    return spellings | {fold(word): word for word in words}


LABEL_SYNONYMS = synonyms(
    LABELS,
    af="afib a atrial_fibrillation fibrillation",
    flutter="afl aflutter atrial_flutter",
    normal="n nsr sr sinus sinus_rhythm normal_sinus_rhythm non_af not_af",
    other="o others other_rhythm",
    noise="~ noisy artefact artifact unreadable",
)
ACTIVITY_SYNONYMS = synonyms(
    ACTIVITIES,
    lying="lie lying_down laying sleep sleeping asleep",
    sedentary="sit sitting seated stand standing still rest resting sitting/standing",
    walking="walk stairs slope_up slope_down",
    running="run jog jogging",
    cycling="cycle bike biking bicycle",
    not_worn="non_wear off off_body",
)
POSTURE_SYNONYMS = synonyms(
    POSTURES,
    supine="back lying_supine on_back",
    prone="front stomach lying_prone",
    left="lying_left left_side left_lateral",
    right="lying_right right_side right_lateral",
    side="lateral lying_side",
    upright="sit sitting seated stand standing",
    not_worn="non_wear off off_body",
)
DIARY_SYNONYMS = synonyms(
    DIARY_KINDS, symptom="symptoms event", meal="food", stress="stress_level", sleep_quality="sleep"
)
MEAL_SYNONYMS = synonyms(MEALS, light="small", moderate="medium", heavy="large")
SEX_SYNONYMS = synonyms(SEXES, female="f w woman", male="m man", other="x d diverse")

_SHOWN = {
    "af": "AF",
    "supine": "On the back",
    "prone": "On the front",
    "left": "Left side",
    "right": "Right side",
    "side": "On a side",
    "sedentary": "Sitting, standing",
    "movement_g": "Movement",
    "quality": "Signal quality",
}


def shown(word: object) -> str:
    """A vocabulary word or column name as it appears on screen."""
    text = str(word).replace("_", " ")
    return _SHOWN.get(str(word), text[:1].upper() + text[1:])
