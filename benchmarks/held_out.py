"""Analysing a training set with the weights that never saw each person, which training leaves in build/folds."""

import json
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

import afscope
from afscope.detectors import weights_file
from afscope.detectors.mimics import WEIGHTS as MIMICS
from afscope.io.recordings.discovery import discover
from afscope.training.corpus import TRAINING_SETS
from afscope.training.folds import NEVER_HELD_OUT
from afscope.training.mimic_corpus import MIMIC_SETS

FOLDS = Path("build/folds")
OPENECG = f"{Path(__file__).parents[1] / 'examples' / 'openecg_detector.py'}:model"
SHIPPED = weights_file.SHIPPED


@cache
def _index(path: Path) -> dict:
    if not path.exists():
        raise SystemExit(f"{path} is not there; run python -m afscope.training DATA first")
    return json.loads(path.read_text())


def weights_without(model: str, record: str, folds: Path = FOLDS) -> Path:
    """The weights of a detector, or of the estimate of mimics, that never saw the person of `set/record`.

    A training record without a fold is an error, since the shipped weights have seen it.
    """
    if record.split("/")[0] not in (MIMIC_SETS if model == MIMICS else TRAINING_SETS):
        return SHIPPED / f"{model}.npz"
    if model == MIMICS:
        return folds / f"{model}-{_index(folds / f'{MIMICS}.json')[record]}.npz"
    return folds / f"{model}-{_index(folds / 'records.json')[record]['fold']}.npz"


def can_be_held_out(record: str, folds: Path = FOLDS) -> bool:
    """False for the training records that every fold learnt from, as their patients are unknown."""
    return _index(folds / "records.json")[record]["fold"] != NEVER_HELD_OUT


def person_of(record: str, folds: Path = FOLDS) -> str:
    """Whose the training record `set/record` is."""
    return _index(folds / "records.json")[record]["person"]


def analyze_held_out(
    folder: Path,
    out: Path,
    detectors: Sequence[str | afscope.Detector],
    folds: Path = FOLDS,
    records: Mapping[str, str] | None = None,
    **options: object,
) -> afscope.Workspace:
    """A workspace of one set. It runs in this process, whose installed weights are swapped for each fold's.

    `records` takes only some of its recordings, and says for each which `set/record` it was made from.
    """
    models = [*(name for name in detectors if name in weights_file.BUILT_IN), MIMICS]
    groups: dict[tuple[Path, ...], list[Path]] = {}
    for source in discover([folder]):
        if record := records.get(source.id) if records else f"{folder.name}/{source.id}":
            files = tuple(weights_without(model, record, folds) for model in models)
            groups.setdefault(files, []).append(source.path)
    for files, paths in groups.items():
        with tempfile.TemporaryDirectory() as swapped:
            _install(Path(swapped))
            for model, file in zip(models, files, strict=True):
                shutil.copyfile(file, Path(swapped) / f"{model}.npz")
            failed = afscope.analyze(paths, out=out, detectors=detectors, jobs=1, **options).failed
            _install(SHIPPED)
        if failed:
            raise SystemExit(f"{folder}: {failed}")
    return afscope.Workspace(out)


def _install(folder: Path) -> None:
    weights_file.SHIPPED = folder
    weights_file.shipped_version.cache_clear()
