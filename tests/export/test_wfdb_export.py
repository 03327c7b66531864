import wfdb

import afscope
from afscope.export.annotations import export_annotations
from factories import write


def test_a_recording_that_the_detector_never_ran_on_is_not_written_as_normal(record, tmp_path):
    write(record.with_name("strap.txt"), "800\n830\n" * 200)
    workspace, notes = afscope.analyze(record.parent, out=tmp_path / "ws", jobs=1).workspace, []
    written = export_annotations(workspace, "episodes", "wfdb", tmp_path / "out", "ecg", "none", "all", notes)
    assert [file.name for file in written] == ["toy.afs"]
    assert wfdb.rdann(str(tmp_path / "out" / "toy"), "afs").aux_note[0] == "(N"
    assert notes == ["nothing is written for strap, where ecg did not run"]
