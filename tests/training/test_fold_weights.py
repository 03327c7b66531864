"""The benchmarks score each person with the weights of the fold that left them out."""

import json
import runpy
import shutil

import numpy as np

from afscope.detectors.weights_file import load_weights, save_weights, shipped_path
from factories import ROOT
from simulated_databases import write_mitdb


def test_each_record_gets_its_folds_weights_and_the_shipped_ones_stay(tmp_path):
    folds, fold_of, shipped = tmp_path / "folds", {"mitdb/201": 0, "mitdb/202": 1}, shipped_path("rr").read_bytes()
    folds.mkdir()
    (folds / "mimics.json").write_text(json.dumps(fold_of))
    (folds / "records.json").write_text(json.dumps({record: {"fold": fold} for record, fold in fold_of.items()}))
    for fold in fold_of.values():
        save_weights(load_weights(shipped_path("rr")) | {"fold": np.array(fold)}, folds / f"rr-{fold}.npz")
        shutil.copyfile(shipped_path("mimics"), folds / f"mimics-{fold}.npz")

    analyze_held_out = runpy.run_path(ROOT / "benchmarks" / "held_out.py")["analyze_held_out"]
    workspace = analyze_held_out(write_mitdb(tmp_path / "mitdb"), tmp_path / "ws", ["rr"], folds)

    assert [load_weights(workspace.weights_path(record, "rr"))["fold"] for record in ("201", "202")] == [0, 1]
    assert shipped_path("rr").read_bytes() == shipped
