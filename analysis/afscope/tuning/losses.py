"""What lost time hides: the true episodes that vanish, and the people who lose all their AF.

Three people in persistent AF can hold nearly all of a cohort's AF time, while the others have only short episodes.
"""

from dataclasses import dataclass

import numpy as np

from afscope.core.arrays import Array, ranges
from afscope.core.intervals import Intervals
from afscope.core.text import count_text
from afscope.core.tolerances import ROUNDING_S
from afscope.core.vocabulary import EPISODE_FROM_S
from afscope.workspace.cohort import Cohort
from afscope.workspace.track import Track

LOSS_COLUMNS = ("True episodes lost", "People who lose all AF")
LOSS_NOTE = (
    f"An episode is labelled AF of {EPISODE_FROM_S} s or more that the detector found; it is lost when none of it"
    " is called any longer. Shorter AF is a brief run."
)
# More names than this would bury the sentence that holds them.
_MOST_NAMES = 10


@dataclass(frozen=True)
class Losses:
    """Of the labelled AF that the detector found by itself, what is no longer called at all.

    A brief run is not an episode, but it is AF: a person who has nothing else can be among `people_lost`.

    Attributes:
        episodes_found: The labelled episodes of 30 s or more that the detector found.
        episodes_lost: Those of them of which nothing is called any longer.
        brief_runs_lost: The same for shorter AF.
        people_found: The people in whom the detector found labelled AF.
        people_lost: The ids of those in whom none of it is called any longer.
    """

    episodes_found: int
    episodes_lost: int
    brief_runs_lost: int
    people_found: int
    people_lost: tuple[str, ...]

    @property
    def episode_share(self) -> float:
        """The share of the found episodes that is lost, or 0 if none was found."""
        return self.episodes_lost / self.episodes_found if self.episodes_found else 0.0

    @property
    def people_text(self) -> str:
        """Such as "2 of 10 people (anna, ben)"."""
        names = ", ".join(self.people_lost[:_MOST_NAMES])
        if len(self.people_lost) > _MOST_NAMES:
            names += f" and {len(self.people_lost) - _MOST_NAMES} more"
        noun = "person" if self.people_found == 1 else "people"
        return f"{len(self.people_lost)} of {self.people_found} {noun} ({names})"

    def texts(self) -> tuple[str, str]:
        """A cell for each of `LOSS_COLUMNS`."""
        episodes = f"{self.episodes_lost:,} of {self.episodes_found:,}"
        if self.brief_runs_lost:
            episodes += f", and {count_text(self.brief_runs_lost, 'brief run')}"
        return episodes, f"{len(self.people_lost):,} of {self.people_found:,}"


class LabelledRuns:
    """Each run of labelled AF on a track, and whose it is. Without a cohort, the track is one person's.

    A run is cut into a part for each unit that it crosses, so that a fold can be judged on its own labels alone.

    Args:
        track: The detector's output.
        af: The labelled AF.
        cohort: The recordings that the track runs through.
        units: For each piece, the number of the unit that cross-validation holds out. By default there is one.

    Attributes:
        part_units: Each part's unit.
    """

    def __init__(self, track: Track, af: Intervals, cohort: Cohort | None = None, units: Array | None = None) -> None:
        # The pieces under each run, one run after another.
        firsts = np.searchsorted(track.t1, af.starts, "right")
        counts = np.searchsorted(track.t0, af.ends) - firsts
        self._pieces = ranges(firsts, counts)
        runs = np.repeat(np.arange(len(af)), counts)
        units = np.zeros(len(runs), dtype=int) if units is None else units[self._pieces]

        new_run, new_unit = np.diff(runs, prepend=-1) != 0, np.diff(units, prepend=-1) != 0
        self._part_starts = np.flatnonzero(new_run | new_unit)
        self.part_units: Array = units[self._part_starts]
        self._part_runs = runs[self._part_starts]
        self._is_episode = af.lengths >= EPISODE_FROM_S - ROUNDING_S
        self._names, self._owners = np.unique(_owners(af, cohort), return_inverse=True)
        self._found = self.kept(track.called)

    def kept(self, called: Array) -> Array:
        """For each part, whether any of its pieces is among those called AF."""
        return np.asarray(np.logical_or.reduceat(called[self._pieces], self._part_starts))

    def highest(self, values: Array) -> Array:
        """For each part, the highest of its pieces' values, or NaN where they have none."""
        return np.asarray(np.fmax.reduceat(values[self._pieces], self._part_starts))

    def losses(self, kept: Array, among: Array | None = None) -> Losses:
        """What is lost when only the `kept` parts are called, in the units that `among` marks or in all."""
        counted = np.ones(len(kept), dtype=bool) if among is None else among[self.part_units]
        before, after = self._runs_with(self._found & counted), self._runs_with(kept & counted)
        lost, people = before & ~after, self._people_with(before)
        return Losses(
            episodes_found=int((before & self._is_episode).sum()),
            episodes_lost=int((lost & self._is_episode).sum()),
            brief_runs_lost=int((lost & ~self._is_episode).sum()),
            people_found=int(people.sum()),
            people_lost=tuple(self._names[people & ~self._people_with(after)].tolist()),
        )

    def _runs_with(self, parts: Array) -> Array:
        return np.bincount(self._part_runs[parts], minlength=len(self._owners)) > 0

    def _people_with(self, runs: Array) -> Array:
        return np.bincount(self._owners[runs], minlength=len(self._names)) > 0


def _owners(af: Intervals, cohort: Cohort | None) -> Array:
    if cohort is None:
        return np.full(len(af), "this person")
    rows = cohort.recording_index[cohort.window_at(af.starts)]
    return np.asarray(cohort.recordings["subject"].to_numpy(dtype=str)[rows])
