import numpy as np

import afscope
from factories import write_wfdb


def test_a_detector_that_could_read_nothing_is_not_shown_as_having_made_no_calls(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.3, 360 * 60)
    workspace = afscope.analyze(write_wfdb(tmp_path / "in", "off", noise), out=tmp_path / "ws", jobs=1).workspace
    drawn = afscope.day_figure(workspace, "off", "rr").to_json()
    assert "could read none of it" in drawn
