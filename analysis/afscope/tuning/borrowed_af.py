"""Another workspace's AF under these people's context, to estimate what rules cost where no AF is labelled.

The AF's signal stays as it was recorded, so the harm that movement would do to it is left out. With little AF, chance
decides much of which context it meets, so pricing a rule on context takes hours of it.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError
from afscope.core.grid import WINDOW_S
from afscope.core.intervals import Intervals
from afscope.workspace.cohort import GAP_S, Cohort
from afscope.workspace.columns import CIRCUMSTANCES, LOOKS_LIKE, MEASURES

_GRID = ("start_s", "end_s", "t0", "t1", "readable")
# Context is lent ten minutes at a time, which keeps its changes and still samples all of it.
_LENT_WINDOWS = 60


def with_borrowed_af(cohort: Cohort, patients: Cohort, detector: str) -> Cohort:
    """The cohort, followed by the patients with only their AF labelled. What context they lack is the cohort's.

    It has the detectors that the two share, since a rule that cannot act on the patients would seem to cost nothing.
    """
    shared = _shared_detectors(cohort, patients)
    if detector not in shared:
        raise AfscopeError(f"{detector} is a table of predictions in one workspace and was run in the other")
    shift_s = float(cohort.recordings["offset_s"].iloc[-1] + cohort.recordings["count"].iloc[-1] * WINDOW_S + GAP_S)
    renamed = {name: patients.recordings[name] + " (second workspace)" for name in ("recording", "subject")}
    theirs = _moved(patients.recordings.assign(**renamed), ["offset_s"], shift_s)
    recordings = pd.concat([cohort.recordings, _moved(theirs, ["first"], len(cohort.windows))], ignore_index=True)

    outputs = [f"{kind}:{name}" for name in shared for kind in ("score", "edge_s")]
    wanted = {*_GRID, *MEASURES, *CIRCUMSTANCES, LOOKS_LIKE, "weight", *cohort.own_columns, *outputs}
    lent = _moved(_under_context(patients, cohort, detector), ["t0", "t1"], shift_s).assign(weight=1.0)
    windows = pd.concat([part.filter(wanted) for part in (cohort.windows, lent)], ignore_index=True)
    ids = pd.Categorical(recordings["recording"], categories=pd.Index(recordings["recording"]))
    windows["recording"] = ids.repeat(recordings["count"].to_numpy())

    detections = pd.concat([cohort.detections, _moved(patients.detections, ["t0", "t1"], shift_s)], ignore_index=True)
    af: Intervals = cohort.reference["af"] | patients.reference["af"].shift(shift_s)
    reference = cohort.reference | {"af": af}
    detections = detections[detections["detector"].isin(shared)]
    return Cohort(
        recordings, windows, reference, detections, cohort.events, shared, cohort.own_columns, cohort.reviewed
    )


def _shared_detectors(cohort: Cohort, patients: Cohort) -> tuple[str, ...]:
    mine, theirs = (set(one.detections["detector"]) for one in (cohort, patients))
    return tuple(name for name in cohort.detectors if name in patients.detectors and (name in mine) == (name in theirs))


def _moved(table: pd.DataFrame, columns: Iterable[str], by: float) -> pd.DataFrame:
    return table.assign(**{name: table[name] + by for name in columns})


def _under_context(patients: Cohort, lenders: Cohort, detector: str) -> pd.DataFrame:
    """The patients' windows, with each kind of context that none of them has taken from the lenders' readable time."""
    readable = np.flatnonzero(~np.isnan(lenders.track(detector).window_score))
    blocks = np.array_split(readable, max(len(readable) // _LENT_WINDOWS, 1))
    order = np.random.default_rng(0).permutation(len(blocks))
    sources: Array = np.resize(np.concatenate([blocks[number] for number in order]), len(patients.windows))
    kinds = lenders.windows.columns.intersection([*CIRCUMSTANCES, *lenders.own_columns])
    lacking = [name for name in kinds if name not in patients.windows or not _is_known(patients.windows[name])]
    return patients.windows.assign(**{name: lenders.windows[name].array[sources] for name in lacking})


def _is_known(values: pd.Series) -> bool:
    return bool(values.any() if values.dtype == bool else (values.notna() & (values != "unknown")).any())
