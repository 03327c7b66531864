"""The rhythm names that references use, in words, and the cause of a false positive that each stands for."""

from typing import NamedTuple


class _Rhythm(NamedTuple):
    words: str
    cause: str | None


_RHYTHMS = {
    # WFDB's rhythm notes.
    "N": _Rhythm("sinus rhythm", None),
    "NSR": _Rhythm("sinus rhythm", None),
    "SBR": _Rhythm("sinus bradycardia", None),
    "AFIB": _Rhythm("AF", None),
    "AF": _Rhythm("AF", None),
    "AFL": _Rhythm("flutter", None),
    "AB": _Rhythm("atrial bigeminy", "premature_beats"),
    "B": _Rhythm("ventricular bigeminy", "premature_beats"),
    "T": _Rhythm("ventricular trigeminy", "premature_beats"),
    "BII": _Rhythm("second-degree AV block", "other_rhythm"),
    "IVR": _Rhythm("idioventricular rhythm", "other_rhythm"),
    "J": _Rhythm("junctional rhythm", "other_rhythm"),
    "NOD": _Rhythm("junctional rhythm", "other_rhythm"),
    "P": _Rhythm("paced rhythm", "other_rhythm"),
    "PREX": _Rhythm("pre-excitation", "other_rhythm"),
    "SVTA": _Rhythm("supraventricular tachyarrhythmia", "other_rhythm"),
    "VFL": _Rhythm("ventricular flutter", "other_rhythm"),
    "VT": _Rhythm("ventricular tachycardia", "other_rhythm"),
    "NOISE": _Rhythm("noise", "artefact"),
    # VitalDB Arrhythmia.
    "AFIB/AFL": _Rhythm("AF or flutter", None),
    "AVB": _Rhythm("AV block", "other_rhythm"),
    "MAT": _Rhythm("multifocal atrial tachycardia", "other_rhythm"),
    "SND": _Rhythm("sinus node dysfunction", "other_rhythm"),
    "SR-MPAC-BT": _Rhythm("patterned premature atrial beats", "premature_beats"),
    "SR-MPVC-BT": _Rhythm("patterned premature ventricular beats", "premature_beats"),
    # The diagnoses in a WFDB header's comments.
    "PACED": _Rhythm("paced rhythm", "other_rhythm"),
    "PREMATURE ATRIAL BEATS": _Rhythm("premature atrial beats", "premature_beats"),
    "PREMATURE VENTRICULAR BEATS": _Rhythm("premature ventricular beats", "premature_beats"),
    "SECOND OR THIRD DEGREE AV BLOCK": _Rhythm("second- or third-degree AV block", "other_rhythm"),
    "SINUS ARRHYTHMIA": _Rhythm("sinus arrhythmia", "sinus_arrhythmia"),
    "SUPRAVENTRICULAR TACHYCARDIA": _Rhythm("supraventricular tachycardia", "other_rhythm"),
}
_LABELS = {"AF": "af", "flutter": "flutter", "noise": "noise", "AF or flutter": "af"}
_OTHER_NAMES = (
    "svt",
    "at",
    "atrial tachycardia",
    "bigeminy",
    "trigeminy",
    "vf",
    "ventricular fibrillation",
    "asystole",
)


def rhythm_label(name: str) -> str | None:
    """The label of a rhythm, by its WFDB note or in words. None for a name that is no known rhythm."""
    known = _RHYTHMS[name.upper()].words if name.upper() in _RHYTHMS else name
    if known.lower() in ("sinus rhythm", "sinus bradycardia", "sinus tachycardia", "sinus arrhythmia"):
        return "normal"
    names = {rhythm.words.lower().replace("-", " ") for rhythm in _RHYTHMS.values()}.union(_OTHER_NAMES)
    return _LABELS.get(known) or ("other" if known.lower().replace("-", " ") in names else None)


def rhythm_cause(name: str) -> str | None:
    """The cause that a rhythm is. None for sinus rhythm, AF and unknown names, where the beats must tell."""
    return _RHYTHMS[name.upper()].cause if name.upper() in _RHYTHMS else None


def rhythm_text(name: str) -> str:
    """A rhythm's name in words. An unknown one stays as the reference spells it."""
    return _RHYTHMS[name.upper()].words if name.upper() in _RHYTHMS else name
