import numpy as np

import afscope
from afscope.clinical.cohort_table import cohort_headline, cohort_table
from factories import write


def test_the_cohort_names_a_long_pause_beside_no_af(data, tmp_path):
    files = [
        data / "svdb" / "850.hea",
        data / "mitdb" / "115.hea",
        write(tmp_path / "strap.csv", "rr_ms\n" + "800\n820\n" * 99),
    ]
    workspace = afscope.analyze(files, out=tmp_path / "ws", detectors=["rr"], jobs=1).workspace
    table = cohort_table(workspace, None, afscope.load_rules("default"))
    longest_s = table.set_index("subject")["longest_pause_s"]
    assert (round(longest_s["850"], 1), longest_s["115"], np.isnan(longest_s["strap"])) == (12.6, 0, True)
    assert cohort_headline(table).endswith(" 1 person had a pause of 3 s or more.")
