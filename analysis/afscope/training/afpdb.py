"""afpdb's half hours joined to the paroxysms that follow them, with model-labelled spans.

The database says only that a paroxysm starts about where `pNNc` does. The spans here were read from tachograms and
P waves by a model, not by a clinician. They train the detectors, and no reported figure rests on them.
"""

from pathlib import Path

import numpy as np
import wfdb

from afscope.core.intervals import Intervals
from afscope.core.recording import Signal

ONSET_S = 1800
# Seconds from the onset. p08 is ectopy and AF by turns and p36 a regular tachycardia, so neither has a span.
_AF = {
    "p04": ((2, 199), (237, 300)),
    "p10": ((2, 32),),
    "p12": ((2, 19),),
    "p18": ((2, 50),),
    "p20": ((45, 300),),
    "p24": ((2, 74),),
    "p32": ((-50, 300),),
    "p44": ((100, 300),),
} | dict.fromkeys(("p16", "p28", "p40", "p48"), ((2, 300),))
_NOT_AF_AFTER = {
    "p04": ((203, 233),),
    "p08": ((42, 90),),
    "p10": ((36, 300),),
    "p12": ((24, 300),),
    "p18": ((55, 300),),
}
# Where the rhythm is already in doubt before the onset.
_NOT_AF_UNTIL = {"p08": -330, "p32": -80, "p40": -60, "p44": -130}


def joined_leads(record: Path) -> list[Signal]:
    """Each lead of `pNN`, continued by `pNNc`."""
    before, after = wfdb.rdrecord(str(record)), wfdb.rdrecord(f"{record}c")
    return [Signal.of(lead, before.fs) for lead in np.vstack([before.p_signal, after.p_signal]).T]


def model_labels(name: str) -> dict[str, Intervals]:
    """The labels of a joined record. Doubtful time has none."""
    not_af = ((-ONSET_S, _NOT_AF_UNTIL.get(name, -3)), *_NOT_AF_AFTER.get(name, ()))
    spans = {"af": _AF.get(name, ()), "other": not_af}
    return {label: Intervals(*np.reshape(found, (-1, 2)).T).shift(ONSET_S) for label, found in spans.items()}
