"""What a column's title suggests. A title is understood only if each of its words is."""

import re
from typing import NamedTuple

from afscope.core.vocabulary import fold
from afscope.io.tables.input_tables import CONTEXT_TITLES


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _meanings(**words: str) -> dict[str, str]:
    return {word: meaning for meaning, listed in words.items() for word in listed.split()}


_PHRASES = {
    r"\b(?:non|not|no) ?(?:af|afib)\b": "negative",
    r"\b(?:atrial fibrillation|a fib)\b": "af",
    r"\b(?:log odds|log prob\w*|log softmax)\b": "logit",
    r"\b(?:ground ?truth|gold standard|y test|y val|ytrue)\b": "truth",
    r"\bt 0\b": "start",
    r"\bt 1\b": "end",
}
_NAMING = _words("id ids name no nr num number code")
_RECORDING = _words("recording record rec file filename fname path filepath ecg exam study session holter")
_PERSON = _words("subject subj patient pat pid person participant user individual case wearer volunteer")
_WINDOW = _words("window win segment seg epoch strip chunk frame clip")
_COUNTING = _words("index idx ind i")
_EDGES = _meanings(
    start="start onset begin beginning from starts tstart",
    end="end offset stop to until ends finish tend",
    duration="duration dur length len size",
    centre="centre center mid middle midpoint",
)
_TIME = _words("time times t ts timestamp datetime stamp elapsed unix utc local iso")
_UNITS = _meanings(
    s="s sec secs second seconds",
    ms="ms msec millis milliseconds",
    us="us",
    ns="ns",
    min="min mins minute minutes",
    h="h hours",
    sample="sample samples samp",
)
_BESIDE_TIMES = _WINDOW | _words("af episode event beat r peak rpeak qrs rel relative in date")
# In the order in which they decide: `true_prob` is truth, and `pred_prob` a probability.
_VALUES = {
    "truth": _words("true truth gt ref reference target targets actual gold expert"),
    "logit": _words("logit logits logodds"),
    "confidence": _words("confidence conf certainty"),
    "probability": _words("p prob probs proba probas probability probabilities softmax sigmoid likelihood yprob"),
    "score": _words("score scores risk"),
    "prediction": _words("pred preds predict predicted prediction predictions hat yhat ypred output decision detected"),
    "label": _words("label labels class rhythm annotation diagnosis is has flag answer result classification"),
}
_CLASSES = _meanings(
    af="af afib a pos positive paf",
    other="n normal nsr sr sinus o other others noise noisy afl flutter neg negative",
)
_BESIDE_VALUES = _words(
    "y of model mean avg raw binary final calibrated percent pct percentage cnn rnn lstm gru resnet net nn xgb rf svm"
)
_PLAIN = _meanings(
    id="id",
    date="date",
    fs="fs fshz samplingrate samplerate samplingfrequency sfreq",
    sex="sex gender",
    age="age ageyears",
    rows="index idx row unnamed0 level0 indexlevel0",
    split="fold split set subset partition cvfold kfold detector model modelname seed run",
    remark="note notes comment comments version rules rule threshold dataset database quality sqi snr signalquality"
    " hr heartrate heartratebpm meanhr hrbpm bpm nbeats beats correct iscorrect error outcome loss episode episodeid",
)
_CONTEXT = {fold(title): name for name, others in CONTEXT_TITLES.items() for title in (name, *others.split())}


class Title(NamedTuple):
    """The `kind` of column that a title suggests, or "", with a time's `unit` and the class that a value is `about`."""

    kind: str = ""
    unit: str = ""
    about: str = ""


def words_of(title: str) -> list[str]:
    """`yPred_AF1` as y, pred, af and 1."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title.replace("~", " noise ").replace("%", " percent "))
    text = " ".join(re.findall(r"[^\W\d_]+|\d+", spaced.casefold()))
    for phrase, word in _PHRASES.items():
        text = re.sub(phrase, word, text)
    return text.split()


def hints_at_output(title: str) -> bool:
    """Whether a title has a word for a model's output among words that are not understood, as `anomaly_score` has."""
    return any(_VALUES[kind].intersection(words_of(title)) for kind in ("logit", "probability", "score", "prediction"))


def read_title(title: str, detector: str = "") -> Title:
    """What `title` suggests. The name of the `detector` may be part of it, as in `mine_prob`."""
    if kind := _PLAIN.get(fold(title)) or _CONTEXT.get(fold(title)):
        return Title(kind)
    words = set(words_of(title))
    found = _as_name(words) or _as_time(words) or _as_value(words) or _as_value(words - set(words_of(detector)))
    # A title in one piece, such as STARTTIME, has lost the marks between its words.
    if found is None and len(words) == 1:
        word = fold(title)
        pairs = ({word[:cut], word[cut:]} for cut in range(1, len(word)) if len(word) > 4)
        found = next(filter(None, (_as_name(pair) or _as_time(pair) or _as_value(pair) for pair in pairs)), None)
    return found or Title()


def _as_name(words: set[str]) -> Title | None:
    rest = words - _NAMING
    if rest and rest <= _RECORDING:
        return Title("recording")
    if rest and rest <= _PERSON:
        return Title("person")
    if rest & _WINDOW and rest <= _WINDOW | _COUNTING:
        return Title("window")
    return None


def _as_time(words: set[str]) -> Title | None:
    edges = {_EDGES[word] for word in words & _EDGES.keys()}
    units = {_UNITS[word] for word in words & _UNITS.keys()}
    if edges and words & _COUNTING:
        units = {"sample"}
    known = _TIME | _BESIDE_TIMES | _COUNTING | {*_EDGES, *_UNITS}
    if not words <= known or len(edges) > 1 or len(units) > 1 or not (edges or units or words & _TIME):
        return None
    if not edges and words & {"af", "episode"}:
        # `af_s` is an amount of time, and no moment.
        return None
    if not edges and words & _WINDOW and not words & _TIME:
        # As in `window_s`.
        edges = {"duration"}
    return Title(min(edges, default="time"), min(units, default=""))


def _as_value(words: set[str]) -> Title | None:
    if words == {"y"}:
        return Title("truth")
    classes = {_CLASSES.get(word, word) for word in words if word in _CLASSES or word.isdecimal()}
    kinds = [kind for kind, listed in _VALUES.items() if words & listed]
    rest = {word for word in words.difference(_CLASSES, _BESIDE_VALUES, *_VALUES.values()) if not word.isdecimal()}
    if rest or len(classes) > 1 or not (kinds or classes):
        return None
    unit = "percent" if words & {"percent", "pct", "percentage"} else ""
    return Title(kinds[0] if kinds else "class", unit, min(classes, default=""))
