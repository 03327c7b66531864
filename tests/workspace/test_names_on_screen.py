import pandas as pd

from afscope.workspace.catalogue import names_on_screen


def test_a_recording_is_named_by_person_and_date_where_that_tells_it_apart():
    cases = [
        ("P1/demo/2-last", "P1", "2025-03-02 00:00", "P1, 2 Mar 2025"),
        ("morning", "P2", "2025-03-10 08:00", "morning"),
        ("evening", "P2", "2025-03-10 20:00", "evening"),
        ("undated", "P3", None, "undated"),
        ("100", "100", "2025-03-10 08:00", "100"),
    ]
    rows = pd.DataFrame(cases, columns=["recording", "subject", "start", "name"]).astype({"start": "datetime64[us]"})
    assert list(names_on_screen(rows).values()) == rows["name"].tolist()
