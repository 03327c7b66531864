import json

import pytest
import xlsxwriter

import afscope
from factories import write, write_unisens

SESSION = "a2b3c4@cachet.dk1"
DAYS = [f"P1/{SESSION}/{day}" for day in ("0", "2", "10-last")]


@pytest.fixture
def tree(tmp_path):
    root = tmp_path / "CACHET-CADB"
    for number, day in enumerate(DAYS):
        write_unisens(root / "signal" / day, start=f"2019-11-2{number}T08:00:00.000")
    write(root / "signal" / DAYS[0] / "marker.csv", "\n640;M\n\n")
    write(root / "__MACOSX" / "signal" / "._junk.hea", "junk")
    write(
        root / "annotations" / DAYS[0] / "annotation.csv",
        "Start,End,Class\n30720,40960,2\n1024,11264,1\n5120,15360,1\n",
    )
    write(root / "annotations" / DAYS[1] / "annotation.csv", "")
    header = [
        "Time rel [hh:mm:ss]",
        "BodyPosition []",
        "Time rel [s]",
        "ActivityClass []",
        "MovementAcceleration [g]",
        "NonWearTime []",
        "BaevskyStressIndex []",
    ]
    rows = [
        ["x", 1, 0, 1, 0.01, 0, 900],
        ["x", 3, 10, 1, 0.02, 0, 900],
        ["x", 5, 20, 4, 0.3, 0, 900],
        ["x", 1, 30, 1, 0.001, 1, 900],
        ["x", 2, 40, None, 0.01, 0, None],
    ]
    with xlsxwriter.Workbook(root / "annotations" / DAYS[0] / "context.xlsx") as workbook:
        sheet = workbook.add_worksheet("movisens DataAnalyzer Results")
        for number, row in enumerate([header, *rows]):
            sheet.write_row(number, 0, row)
    diary = {
        "dailyInfo": {
            "k": {
                "Date_time": "2019-11-20 21:00:00",
                "Stress_level": "4",
                "Lunch_time": "08:00",
                "Lunch_weight": "Heavy",
            }
        },
        "event": [
            {"date_time": 1574236830000, "symptom": "Dizziness"},
            {"date_time": "2019-11-20T08:00:40", "deleted": "true"},
        ],
    }
    write(root / "annotations" / "P1" / "any name.json", json.dumps(diary))
    return root


def test_a_whole_tree(tree, tmp_path):
    result = afscope.analyze(tree, out=tmp_path / "ws")
    assert (result.analysed, result.warnings, set(result.workspace.recordings["subject"])) == (DAYS, [], {"P1"})
    windows = afscope.export_table(result.workspace, "windows")[:6]
    assert windows["posture"].tolist() == ["supine", "prone", "upright", "not_worn", "left", "unknown"]
    assert windows["activity"].tolist() == ["lying", "lying", "walking", "not_worn", "unknown", "unknown"]
    assert (windows["activity_detail"][2], set(windows["stress"]), windows["analysable"][3]) == ("slope up", {4}, False)
    cohort = result.workspace.load(result.workspace.select(DAYS[0]))
    assert (list(cohort.reference["af"]), cohort.labelled.total) == ([(1, 15)], 24)
    events = cohort.events.query("kind != 'stress'")[["time_s", "kind", "value"]]
    assert events.to_numpy().tolist() == [[0, "meal", "heavy"], [10, "tap", ""], [30, "symptom", "Dizziness"]]


@pytest.mark.parametrize("part", ["signal/P1", "annotations/P1", f"signal/{DAYS[0]}", f"annotations/{DAYS[0]}"])
def test_a_day_has_the_same_id_whichever_folder_is_named(tree, tmp_path, part):
    workspace = afscope.analyze(tree / part, out=tmp_path / "ws").workspace
    assert workspace.recordings["recording"][0] == DAYS[0]
    assert afscope.evaluate(workspace).counts.labelled_s == 24


@pytest.mark.parametrize("file", ["P1/any name.json", f"{DAYS[0]}/context.xlsx", f"{DAYS[0]}/annotation.csv"])
def test_a_damaged_companion_costs_a_warning_and_not_the_day(tree, tmp_path, file):
    write(tree / "annotations" / file, "{not what it should be")
    result = afscope.analyze(tree / "signal" / DAYS[0], out=tmp_path / "ws")
    assert result.analysed == DAYS[:1]
    assert file.rpartition("/")[2] in result.warnings[0]
