"""Material for the lesson on SHAP: calls of the Textbook detector whose true causes are known, and their edits."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from afscope.core.grid import WINDOW_S
from afscope.detectors.protocol import THRESHOLD
from afscope.detectors.textbook import TEXTBOOK
from afscope.ecg.strip import Strip, cut_strip
from afscope.explain.edits.excerpt import Excerpt
from afscope.explain.edits.runner import DetectorRunner
from afscope.explain.edits.shapley import EditExplanation, explain_by_edits
from afscope.simulate.lesson_signals import RECORDING, analysed, lying, simulate_ecg

_LENGTH_S = 300
# The first and last minute are only what lies around a call.
_MARGIN_WINDOWS = 6


class Case(NamedTuple):
    """What the simulator is told to make."""

    artefact: float = 0
    premature_share: float = 0
    af: bool = False


CASES = {
    "Shaken electrode": Case(artefact=1),
    "Premature beats": Case(premature_share=0.25),
    "True AF": Case(af=True),
}


@dataclass(frozen=True)
class EditedCall:
    """A called window, with its score under every set of edits."""

    explanation: EditExplanation
    excerpt: Excerpt

    def strip(self, edits: frozenset[str]) -> Strip:
        """The window's ECG under some edits."""
        ecg, beats = self.excerpt.edited(edits)
        assert ecg is not None
        start_s = self.excerpt.window * WINDOW_S
        return cut_strip(ecg, beats.times_s, start_s, start_s + WINDOW_S)


def simulate_call(case: Case, seed: int = 0) -> EditedCall:
    """Simulate some minutes, and explain the called window whose own intervals are most uneven."""
    person = lying(np.full(_LENGTH_S, case.artefact), np.full(_LENGTH_S, case.af))
    with analysed(simulate_ecg(person, seed, case.premature_share), person.af, TEXTBOOK) as workspace:
        inner = workspace.load().windows[f"score:{TEXTBOOK}"].iloc[_MARGIN_WINDOWS:-_MARGIN_WINDOWS]
        # A score also reads the neighbours, so the highest may be of a strip on which there is nothing to see.
        beats_s = workspace.beats(RECORDING)
        unevenness = pd.Series(np.diff(beats_s)).groupby((beats_s[1:] // WINDOW_S).astype(int)).std()
        at_s = WINDOW_S * float(unevenness[inner.index[inner >= THRESHOLD]].idxmax())
        return EditedCall(*explain_by_edits(DetectorRunner.of(workspace, RECORDING, TEXTBOOK), at_s))
