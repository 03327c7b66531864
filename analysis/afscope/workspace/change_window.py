"""What "near a change" means. `Cohort.near` is the one definition, and each use of it names its window."""

from typing import NamedTuple

from afscope.context.changes import LASTING_S


class ChangeWindow(NamedTuple):
    """How far from an event a window may start and be near it. Both count from the start of the event's window.

    Attributes:
        before_s: At most this many seconds before it.
        after_s: Less than this many seconds after it.
    """

    before_s: float
    after_s: float


# Rates by context, and the strata of the random queue: "within 30 s of a change".
AROUND_A_CHANGE = ChangeWindow(before_s=30, after_s=30)
# Where an episode must start to have come with a change. The movement may begin a window before the change is classed.
ONSET_WITH_A_CHANGE = ChangeWindow(before_s=10, after_s=30)
# A moment's caption says how long ago a change was. It looks only back, since a live stream has nothing ahead.
JUST_AFTER_A_CHANGE = ChangeWindow(before_s=0, after_s=LASTING_S)
