"""The causes of errors: each one's name, words and colour. `findings/causes.py` decides which time has which."""

from typing import NamedTuple


class Cause(NamedTuple):
    """How a cause is shown.

    Attributes:
        name: Its label in tables and legends.
        words: What ends the sentence "40 % of the false-positive time is ...".
        colour: From Paul Tol's muted set where it can be, to stand apart from the outcomes' colours.
        meaning: Follows the `words` in brackets, where they alone say too little.
        by_context: Whether `find_errors` also looks for contexts in which this cause alone is common.
    """

    name: str
    words: str
    colour: str
    meaning: str = ""
    by_context: bool = False


CAUSES = {
    # Of false AF.
    "artefact": Cause("Artefact", "artefact", "#8C7B6B", meaning="noise, or false and missed beats", by_context=True),
    "premature_beats": Cause("Premature beats", "premature beats", "#6A5ACD", by_context=True),
    "sinus_arrhythmia": Cause("Sinus arrhythmia", "sinus arrhythmia", "#44AA99", by_context=True),
    "other_rhythm": Cause("Other rhythm", "another rhythm", "#6EC1EE", by_context=True),
    "hidden_p_waves": Cause(
        "Hidden P waves",
        "a regular rhythm whose P waves are hidden by noise or a fast rate",
        "#DDCC77",
        by_context=True,
    ),
    # Of false and of missed AF. What is unexplained may be AF, and so has a darker shade of AF's colour.
    "episode_edge": Cause("Edge of an episode", "at the edge of a true episode", "#A6A63C"),
    "unexplained": Cause("Unexplained", "unexplained", "#A3245F"),
    # Of missed AF. These never share a picture with the first group, and so may share its colours.
    "set_aside": Cause("Set aside by a rule", "set aside by a rule", "#E6A817"),
    "unreadable": Cause("Unreadable", "unreadable", "#8C7B6B"),
    "short": Cause("Short episode", "in episodes under a minute", "#6A5ACD"),
    "regular_or_paced": Cause("Regular or paced", "regular or paced", "#6EC1EE"),
}
CAUSE_NAMES = {key: cause.name for key, cause in CAUSES.items()}
# The causes that `detectors/mimics.py` estimates from the beats alone. Its weights keep this order.
MIMICS = ("artefact", "premature_beats", "sinus_arrhythmia", "other_rhythm")
