"""What the free text of EDF+ annotations means: a rhythm, a press of the button, or neither."""

import re
from typing import NamedTuple

from afscope.core.errors import list_choices
from afscope.core.intervals import Intervals
from afscope.core.recording import Recording
from afscope.core.rhythms import rhythm_label
from afscope.core.vocabulary import LABEL_SYNONYMS, fold

_TAP = re.compile(
    r"((patient|user|event) )*(button|marker|mark|event|(double )?tap|symptom)( press(ed)?)?( \d+)?(: .*)?",
    re.IGNORECASE,
)
_EDGE = re.compile(r"(?:(start|begin|onset|end|stop|offset)(?: of)? )?(.*?)(?: (start|begin|onset|end|stop|offset)s?)?")
_ENDS = ("end", "stop", "offset")


class Annotation(NamedTuple):
    """`length_s` is 0 for an instant."""

    onset_s: float
    length_s: float
    text: str


def add_annotations(recording: Recording, annotations: list[Annotation]) -> None:
    """Give a recording its reference and its taps, from annotations in order of time.

    A rhythm without a duration lasts until the next such rhythm, or its own end. One with a duration interrupts it for
    that long. An artefact without a duration labels nothing.
    """
    lasting: list[tuple[float, str | None]] = []
    spans: dict[str, Intervals] = {}
    unused = set()
    for onset_s, length_s, text in annotations:
        label, edge = _meaning(text, length_s)
        if label and length_s and edge not in _ENDS:
            spans[label] = spans.get(label, Intervals()) | Intervals([max(onset_s, 0)], [onset_s + length_s])
        elif label and edge in _ENDS:
            lasting.append((onset_s, _resumed(lasting, label)))
        elif label and (label != "noise" or edge):
            lasting.append((max(onset_s, 0), label))
        elif _TAP.fullmatch(re.sub(r"[\s_-]+", " ", text.strip())):
            recording.taps_s.append(onset_s)
        else:
            unused.add(text)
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
