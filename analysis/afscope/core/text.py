"""Numbers as people read them, and users' text made safe to show."""

import html
import math
import re

NOT_A_DEVICE = "afscope is a research and teaching tool, not a medical device."
NOT_AN_ALARM = "Live monitoring is for research and teaching. It must not be relied on to raise an alarm."
SYNTHETIC = "Synthetic data: these patients are simulated, and no figure here says how accurate a detector is."
UNDEFINED = "–"
_DETECTORS = {"ecg": "ECG detector", "rr": "Interval detector", "gru": "GRU detector", "textbook": "Textbook detector"}
_RULES = {
    "none": "No rules",
    "default": "Default rules",
    "duration": "30 s minimum",
    "second-opinion": "Second opinion",
    "deepaware": "DeepAware-style",
    "motion-gate": "Motion gate",
    "artefact": "Hold in artefact",
    "context": "Context rules",
    "context-and-diary": "Context and diary",
}


def duration_text(seconds: float) -> str:
    """Such as "40 s", "12 min" or "3 h 05 min"."""
    if math.isnan(seconds):
        return UNDEFINED
    if round(seconds) < 120:
        return f"{seconds:.0f} s" if seconds >= 1 or not seconds else f"{seconds:.1g} s"
    if seconds < 600 and round(seconds) % 60:
        return "{} min {:02} s".format(*divmod(round(seconds), 60))
    hours, minutes = divmod(round(seconds / 60), 60)
    if hours >= 100 or (hours and not minutes):
        return f"{seconds / 3600:,.0f} h"
    return f"{hours} h {minutes:02} min" if hours else f"{minutes} min"


def percent_text(share: float | None, decimals: int = 1) -> str:
    """A proportion in percent. Rounding never turns a little into none, or nearly all into all."""
    if share is None or math.isnan(share):
        return UNDEFINED
    step = 10.0**-decimals
    if 0 < 100 * share < step / 2:
        return f"<{step:g} %"
    if 100 - step / 2 <= 100 * share < 100 - 1e-9:
        return f">{100 - step:g} %"
    return f"{100 * share:.{decimals}f} %"


def signed_text(value: float, decimals: int) -> str:
    """A number with its sign, unless it rounds to nothing."""
    return f"{value:+.{decimals}f}".replace("-", "−") if round(value, decimals) else "0"


def rate_text(share: float) -> str:
    """A proportion in percent that may be tiny, with about two digits."""
    if share == 0 or not share < 0.0995:
        return percent_text(share, 0)
    return percent_text(share, 1 if share >= 0.00095 else 2 if share >= 0.000095 else 3)


def threshold_text(score: float) -> str:
    """A score in percent, with the decimals that tell it from 0 and 100, such as "88 %" or "99.3 %"."""
    margin = 100 * min(score, 1 - score)
    decimals = 0 if margin >= 5 or margin <= 0 else min(math.ceil(math.log10(5 / margin)), 6)
    return f"{100 * score:.{decimals}f} %"


def count_text(count: int, noun: str) -> str:
    """Such as "1 episode" or "3 episodes"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def people_text(count: int) -> str:
    """Such as "1 person" or "3 people"."""
    return "1 person" if count == 1 else f"{count:,} people"


def in_sentence(name: str) -> str:
    """A name as it stands inside a sentence, such as "hidden P waves" for "Hidden P waves"."""
    return name[:1].lower() + name[1:]


def list_text(words: list[str]) -> str:
    """Such as "a", "a and b" or "a, b and c"."""
    return "".join(words) if len(words) < 2 else f"{', '.join(words[:-1])} and {words[-1]}"


def detector_text(name: str) -> str:
    """A detector's name on screen."""
    return _DETECTORS.get(name, name)


def rules_text(name: str) -> str:
    """A rule set's name on screen."""
    return _RULES.get(name, name)


def for_terminal(text: object) -> str:
    """Text without the control characters that a terminal would obey."""
    return re.sub("[\x00-\x1f\x7f-\x9f\u202a-\u202e\ud800-\udfff]", lambda found: ascii(found[0])[1:-1], str(text))


def for_plot(text: object) -> str:
    """Text in which Plotly finds no tags, templates or formulas."""
    return html.escape(str(text), quote=False).replace("%{", "%&#123;").replace("$", "&#36;")
