"""What the free text of EDF+ annotations means: a rhythm, a press of the button, a sleep stage or a posture."""

import re
from typing import NamedTuple

import pandas as pd

from afscope.core.errors import list_choices
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording
from afscope.core.rhythms import rhythm_label
from afscope.core.vocabulary import LABEL_SYNONYMS, POSTURE_SYNONYMS, fold

_TAP = re.compile(
    r"((patient|user|event) )*(button|marker|mark|event|(double )?tap|symptom)( press(ed)?)?( \d+)?(: .*)?",
    re.IGNORECASE,
)
_EDGE = re.compile(r"(?:(start|begin|onset|end|stop|offset)(?: of)? )?(.*?)(?: (start|begin|onset|end|stop|offset)s?)?")
_ENDS = ("end", "stop", "offset")
# These two match folded text. A stage that is not scored ends the one before it, and "Stage 2" may be a treadmill's.
_STAGE = re.compile(
    r"(?:sleep)?(?:stage)?(?:(?P<awake>a?wake|(?<=stage)w|(?<=sleepstage)0)"
    r"|(?P<asleep>n[1-4]|n?rem[1-4]?|(?<=stage)(?:[rn]|s[1-4])|(?<=sleepstage)[1-4]))"
    r"|(?:sleep)?stage(?:unscored|unknown)?|movementtime"
)
_POSTURE = re.compile(r"(?:body)?(?:position|posture|pos)(?:change(?:d?to)?)?(.+)|(supine|prone|upright)(?:position)?")


class Annotation(NamedTuple):
    """`length_s` is 0 for an instant."""

    onset_s: float
    length_s: float
    text: str


def add_annotations(recording: Recording, annotations: list[Annotation]) -> None:
    """Give a recording its reference, its taps and its context, from annotations in order of time.

    A rhythm without a duration lasts until the next such rhythm, or its own end. One with a duration interrupts it for
    that long. An artefact without a duration labels nothing.
    """
    lasting: list[tuple[float, str | None]] = []
    spans: dict[str, Intervals] = {}
    states: dict[str, list[tuple[float, float, object]]] = {}
    unused = set()
    for onset_s, length_s, text in annotations:
        label, edge = _meaning(text, length_s)
        if state := _state(text):
            end_s = onset_s + length_s if length_s else recording.duration_s
            states.setdefault(state[0], []).append((onset_s, end_s, state[1]))
        elif label and length_s and edge not in _ENDS:
            spans[label] = spans.get(label, Intervals()) | Intervals([max(onset_s, 0)], [onset_s + length_s])
        elif label and edge in _ENDS:
            lasting.append((onset_s, _resumed(lasting, label)))
        elif label and (label != "noise" or edge):
            lasting.append((max(onset_s, 0), label))
        elif _TAP.fullmatch(re.sub(r"[\s_-]+", " ", text.strip())):
            recording.taps_s.append(onset_s)
        else:
            unused.add(text)
    recording.context += [pd.DataFrame(rows, columns=["time_s", "end_s", name]) for name, rows in states.items()]
    recording.reference = spans
    interrupted = Intervals()
    for time in spans.values():
        interrupted |= time
    recording.settle_reference("its annotations")
    for (start_s, name), (end_s, _) in zip(lasting, [*lasting[1:], (recording.duration_s, None)], strict=False):
        if name:
            held = Intervals([start_s], [end_s]) - interrupted
            recording.reference[name] = recording.reference.get(name, Intervals()) | held
    # A lone letter is a beat's type.
    if texts := sorted(text for text in unused if len(text.strip()) > 1):
        recording.notes.append(f"annotations that label no time and are no button press: {list_choices(texts)}")


def _state(text: str) -> tuple[str, object] | None:
    """The column of context that a text speaks of, and its value."""
    if stage := _STAGE.fullmatch(fold(text)):
        return "asleep", 1.0 if stage["asleep"] else 0.0 if stage["awake"] else float("nan")
    if (found := _POSTURE.fullmatch(fold(text))) and (posture := POSTURE_SYNONYMS.get(found[1] or found[2])):
        return "posture", posture
    return None


def _meaning(text: str, length_s: float) -> tuple[str | None, str]:
    """The label that a text names, and the word by which it begins or ends there."""
    text = text.strip("\0 ")
    if text.startswith("(") and not text.endswith(")"):
        return rhythm_label(text[1:]) or LABEL_SYNONYMS.get(fold(text), "other"), "start"
    found = _EDGE.fullmatch(re.sub(r"[\s_:-]+", " ", text.lower()))
    name, edge = (found[2], found[1] or found[3] or "") if found else (text, "")
    if text.endswith(")") and "(" not in text:
        name, edge = text[:-1], "end"
    if len(name) < 2 and not length_s and not edge:
        return None, ""
    return LABEL_SYNONYMS.get(fold(name)) or rhythm_label(name), edge


def _resumed(lasting: list[tuple[float, str | None]], ended: str) -> str | None:
    """What holds after the end of a label. The rhythm goes on after noise, and is not known after another rhythm."""
    current = lasting[-1][1] if lasting else None
    if current != ended:
        return current
    return next((label for _, label in reversed(lasting) if label != "noise"), None) if ended == "noise" else None
