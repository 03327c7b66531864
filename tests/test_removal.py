"""Erasing a person: nothing of them stays, and nothing of anyone else changes."""

import io
import itertools
import os
import pathlib
import re
import shutil
import sys
import time

import pandas as pd
import pyarrow.parquet as pq
import pytest

import afscope
from afscope import cli
from afscope.live.stream_analysis import catch_up
from afscope.workspace.reviews import QueuedStrip
from afscope.workspace.store import UPLOADS, Store
from factories import ROOT, from_tables, toy, write, write_wfdb
from live_helpers import ask, live_server, segment

PERSON, NOTE = "zelda", "fainted at the opera"
EXPORTS = ("recordings", "windows", "beats", "episodes", "summary", "reviews")


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    for variable in ("XDG_CACHE_HOME", "XDG_DATA_HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    return tmp_path / "home" / "afscope"


def traces(folder, *words):
    """The files whose name, bytes or decoded Parquet have any of the words."""
    found = []
    for path in folder.rglob("*"):
        content = str(path.relative_to(folder)).encode() + (path.read_bytes() if path.is_file() else b"")
        if path.is_file() and path.read_bytes().startswith(b"PAR1"):
            # As dictionaries, which shows the entries that no row uses.
            for column in pq.ParquetFile(path, read_dictionary=pq.read_schema(path).names).read().columns:
                content += repr([getattr(chunk, "dictionary", chunk).to_pylist() for chunk in column.chunks]).encode()
        if any(word.encode() in content for word in words or (PERSON, NOTE)):
            found.append(path.relative_to(folder).as_posix())
    return found


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


def results_of_others(path):
    """Every export, without the person's rows."""
    tables = {}
    for name, detector in itertools.product(EXPORTS, ("rr", "mine")):
        table = afscope.export_table(path, name, detector)
        owner = table["recording" if "recording" in table else "subject"].astype("str")
        tables[name, detector] = table[~owner.str.contains(PERSON)].to_csv(index=False)
    return tables


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Three people, whose short recordings share parts. Zelda has two, a row in every table, and files of her own."""
    folder = tmp_path_factory.mktemp("people")
    names = ["ann-1", "zelda-1", "zelda-2", *(f"zoe-{number}" for number in range(1, 6))]
    for number, name in enumerate(names):
        write_wfdb(folder / "in", name, toy(360, 60 + number))
    people = pd.DataFrame({"recording": names, "subject": [name[:-2] for name in names], "start": "2025-03-10 08:00"})
    calls = "recording,start_s,end_s\n{},0,40"
    diary = "subject,time,kind,value\n{},2025-03-10 08:00:20,symptom,{}"
    context = (
        "recording,time_s,activity,electrode\nann-1,0,walking,gel\nzelda-1,0,lying,zelda's own\nann-1,30,lying,gel"
    )
    afscope.analyze(
        folder / "in",
        out=folder / "ws",
        detectors=["rr"],
        jobs=1,
        recordings=people,
        context=write(folder / "context.csv", context),
        reference=write(folder / "reference.csv", "recording,start_s,end_s,label\nann-1,0,30,af\nzelda-2,0,30,af"),
        diary=write(folder / "diary.csv", diary.format("ann", "dizzy")),
        detections={"mine": write(folder / "calls.csv", calls.format("ann-1"))},
    )
    workspace = afscope.analyze(
        out=folder / "ws",
        diary=write(folder / "zelda-diary.csv", diary.format(PERSON, NOTE)),
        detections={"mine": write(folder / "zelda-calls.csv", calls.format("zelda-1"))},
    ).workspace
    assert workspace.catalogue.groupby("part", sort=False)["subject"].nunique().tolist()[:2] == [2, 2]
    for start_s in range(0, 50, 10):
        workspace.reviews.add(QueuedStrip("ann-1", start_s, start_s + 10, "doubtful"), "kim", "af", "clear")
        rows = workspace.reviews.add(QueuedStrip("zelda-1", start_s, start_s + 10, "doubtful"), "kim", "af", NOTE * 99)
    workspace.reviews.undo(rows)
    workspace.episode_reviews.add([("ann-1", 0, 40)], "kim", True)
    workspace.episode_reviews.add([("zelda-1", 0, 40)], "kim", False)
    return workspace.path


@pytest.fixture
def path(original, tmp_path):
    return shutil.copytree(original, tmp_path / "ws")


@pytest.fixture(scope="module")
def expected(original):
    return results_of_others(original)


def test_no_trace_stays_and_nothing_else_changes(path, original, expected):
    store = Store(path)
    part = store.manifest().set_index("recording").loc["zelda-1", "part"]
    write(path / "edits" / part / "kept.json", "{}")
    write(path / "tables" / ".killed.partial", NOTE)
    store.write_part({"windows": pd.DataFrame({"recording": ["zelda-1"]})})
    sources = contents(original.parent / "in")
    assert {"reviews.sqlite", "workspace.json", "tables/diary.parquet"} < set(traces(path))

    removed = afscope.remove_person(path, PERSON)

    assert removed.recordings == ["zelda-1", "zelda-2"]
    rows = {"recordings": 2, "reference": 1, "detections": 1, "context": 1, "diary": 1}
    tables = {f"rows of the {name} table": count for name, count in rows.items()}
    assert removed.counts == tables | {"reviews": 5, "episode reviews": 1}
    assert {"zelda-1.hea", "zelda-diary.csv"} < {source.name for source in removed.sources}
    assert traces(path) == []
    assert not list(path.glob("edits/*"))
    assert results_of_others(path) == expected
    assert contents(original.parent / "in") == sources
    # An Undo that still names her decision must not reach a new one.
    assert afscope.Workspace(path).episode_reviews.add([("zoe-1", 0, 40)], "kim", True) == 3


def test_analysing_the_sources_again_brings_back_only_the_signals(path, original):
    afscope.remove_person(path, PERSON)
    calls = write(path.parent / "more.csv", "recording,start_s,end_s\nzoe-1,0,30")
    again = afscope.analyze(original.parent / "in", out=path, detectors=["rr"], jobs=1, detections={"other": calls})
    assert again.analysed == ["zelda-1", "zelda-2"]
    assert set(again.workspace.reviews.table()["recording"]) == {"ann-1"}
    assert not traces(path, NOTE)


def test_earlier_rows_in_a_part_of_others_go_too(path, original):
    files = [original.parent / "in" / f"zelda-{number}.hea" for number in (1, 2)]
    afscope.analyze(files, out=path, detectors=["rr"], channel="MLII", jobs=1)
    afscope.remove_person(path, PERSON)
    assert traces(path) == []


class Killed(BaseException):
    pass


def kill_at(step, patch):
    """Stop before the `step`th renaming or deletion, and at every later one, so that nothing is tidied up."""
    steps = itertools.count()

    def dying(act):
        def run(*arguments, **options):
            if next(steps) >= step:
                raise Killed
            return act(*arguments, **options)

        return run

    patch.setattr(pathlib.Path, "replace", dying(pathlib.Path.replace))
    patch.setattr(pathlib.Path, "unlink", dying(pathlib.Path.unlink))


def test_a_kill_at_any_step_harms_nobody_and_a_second_run_finishes(original, tmp_path, monkeypatch):
    def windows(path):
        opened = afscope.Workspace(path)
        cohort = opened.load(opened.select(["ann-1", "zoe-1"]))
        return cohort.windows.to_csv(), cohort.events.to_csv(), opened.reviews.rows(["ann-1"])

    before, listed = windows(original), set()
    for step in itertools.count(0, 7):
        path = shutil.copytree(original, tmp_path / str(step))
        with monkeypatch.context() as patch:
            kill_at(step, patch)
            try:
                afscope.remove_person(path, PERSON)
                break
            except Killed:
                pass
        listed.add(int(afscope.Workspace(path).recordings["subject"].eq(PERSON).sum()))
        assert windows(path) == before
        afscope.remove_person(path, PERSON)
        assert traces(path) == []
        assert windows(path) == before
    assert listed == {0, 2}


def test_analyze_finishes_an_interrupted_removal_before_it_reuses_an_id(path, monkeypatch):
    def killed(*_):
        raise Killed

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr("afscope.workspace.erasure.erase_reviews", killed)
        afscope.remove_person(path, PERSON)
    newcomer = write_wfdb(path.parent / "new", "zelda-1", toy(360, 30))
    workspace = afscope.analyze(newcomer, out=path, detectors=["rr"], jobs=1).workspace
    assert workspace.reviews.rows(["zelda-1"]) == []
    assert not traces(path, NOTE, "zelda-2")


def test_damage_that_others_share_is_refused_and_the_persons_own_is_not(path, tmp_path):
    part = Store(path).manifest().set_index("recording").loc["ann-1", "part"]
    (path / "parts" / part / "beats.parquet").unlink()
    before = contents(path)
    with pytest.raises(afscope.AfscopeError, match="the analysis of ann-1 is damaged"):
        afscope.remove_person(path, PERSON)
    assert contents(path) == before

    alone = afscope.analyze(write_wfdb(tmp_path, PERSON, toy(360, 30)), out=tmp_path / "alone", detectors=["rr"])
    next(alone.workspace.path.glob("parts/*/windows.parquet")).write_text(PERSON)
    afscope.remove_person(alone.workspace, PERSON)
    assert traces(alone.workspace.path) == []


def test_a_detector_that_called_only_the_person_stays_for_the_others(tmp_path):
    workspace = from_tables(tmp_path, recordings="recording,duration_s\nann,60\nzelda,60")
    calls = write(tmp_path / "zelda.csv", "recording,start_s,end_s\nzelda,0,40")
    afscope.analyze(out=workspace.path, detections={"mine": calls})
    afscope.remove_person(workspace, PERSON)
    assert traces(workspace.path) == []
    assert afscope.export_table(workspace.path, "windows", "mine")["af"].tolist() == [False] * 6
    more = write(tmp_path / "more.csv", "recording,start_s,end_s\nann,0,40")
    assert afscope.analyze(out=workspace.path, detections={"other": more}).workspace.detectors == ("mine", "other")


def test_the_last_person_leaves_an_empty_workspace_that_can_be_used(tables):
    for subject in tables.recordings["subject"].unique():
        afscope.remove_person(tables.path, subject)
    assert [file.name for file in contents(tables.path)] == ["workspace.json"]
    with pytest.raises(afscope.AfscopeError, match="holds no recordings yet"):
        afscope.evaluate(tables.path)
    calls = pd.DataFrame({"recording": ["new"], "start_s": 0, "end_s": 40})
    assert afscope.analyze(out=tables.path, detections={"other": calls}).workspace.detectors == ("other",)


@pytest.mark.parametrize("fixture", ["format-1", "live-1"])
def test_released_workspaces(fixture, tmp_path):
    path = shutil.copytree(ROOT / "tests" / "fixtures" / fixture, tmp_path / "ws")
    catch_up(path)
    people = afscope.Workspace(path).recordings
    for subject in people["subject"].unique():
        assert afscope.remove_person(path, subject).recordings
    assert afscope.Workspace(path).recordings.empty
    assert afscope.Workspace(path).reviews.table().empty
    assert [name for name in traces(path, *people["recording"]) if not name.startswith("weights")] == []


def test_a_wearer_is_erased_under_a_running_server(tmp_path):
    path = tmp_path / "ws"
    tokens = {name: afscope.enrol(path, name) for name in ("ann", PERSON)}
    with live_server(path) as url:
        for number, token in itertools.product(range(2), tokens.values()):
            assert ask(url, token, segment(number, "af"))[0] == 200
        catch_up(path)
        workspace = afscope.Workspace(path)
        (recording,) = workspace.select(subject=PERSON)["recording"]
        workspace.reviews.add(QueuedStrip(recording, 0, 10, "alarm"), "kim", "af", NOTE)
        before = ask(url, tokens["ann"])
        assert afscope.remove_person(path, PERSON).counts["live segments"] == 2
        assert traces(path) == []
        assert ask(url, tokens[PERSON], segment(2))[0] == 401
        assert ask(url, tokens["ann"]) == before
        assert ask(url, tokens["ann"], segment(2))[0] == 200
        catch_up(path)

    # A table may give a wearer's recordings another id, which is then the one to name.
    (recording,) = afscope.Workspace(path).recordings["recording"]
    afscope.analyze(out=path, recordings=pd.DataFrame({"recording": [recording], "subject": "patient-7"}))
    with pytest.raises(afscope.AfscopeError, match="to another person"):
        afscope.remove_person(path, "ann")
    assert afscope.remove_person(path, "patient-7").enrolled == ["ann"]
    assert not catch_up(path).analysed


def test_uploaded_copies_go_even_after_the_workspace_has_moved(tmp_path):
    copies = tmp_path / "ws" / UPLOADS
    with Store(copies.parent).writing(lambda: None):
        for name in ("ann", PERSON):
            write_wfdb(copies / name, name, toy(360, 30))
    afscope.analyze(copies, out=copies.parent, detectors=["rr"], jobs=1)
    path = copies.parent.rename(tmp_path / "moved")
    (subject,) = (name for name in afscope.Workspace(path).recordings["subject"] if PERSON in name)
    assert afscope.remove_person(path, subject).counts == {"uploaded copies": 2}
    assert traces(path) == []
    assert sorted(file.name for file in contents(path / UPLOADS)) == ["ann.dat", "ann.hea"]


def test_what_earlier_releases_left_outside_workspaces_goes(tables, home):
    cached = write(home / "results" / "0123456789abcdef", PERSON)
    abandoned, analysed, waiting = (
        write(home / f"upload-2025-03-10-{letter * 8}" / "files" / "a.csv", PERSON) for letter in "abc"
    )
    write(analysed.parents[1] / "workspace" / "recordings.parquet", "")
    for file in (abandoned, analysed):
        os.utime(file.parents[1], (0, time.time() - 2 * 86_400))
    afscope.remove_person(tables, "S1")
    assert [file.exists() for file in (cached, abandoned, analysed, waiting)] == [False, False, True, True]


def test_an_open_page_cannot_review_someone_who_was_removed(tables):
    afscope.remove_person(tables, "S1")
    tables.check_present(["evening"])
    with pytest.raises(afscope.AfscopeError, match="has been removed"):
        tables.check_present(["morning"])


def test_nothing_is_unpickled():
    unpickling = re.compile(r"import (c?pickle|shelve|dill)|from pickle|read_pickle|joblib\.load|allow_pickle=True")
    sources = [file for root in ("analysis", "dashboard") for file in (ROOT / root).rglob("*.py")]
    assert [file.name for file in sources if unpickling.search(file.read_text(encoding="utf-8"))] == []


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("arguments", "stdin", "status", "said"),
    [
        (["S1"], io.StringIO("y\n"), 2, "no terminal to ask on, so nothing was removed; give --yes"),
        (["S1"], Terminal("\n"), 2, "nothing was removed"),
        (["S1"], Terminal("y\n"), 0, "S1 is erased"),
        (["S1", "--yes"], io.StringIO(), 0, "S1 is erased"),
        (["S", "--yes"], io.StringIO(), 2, 'no person is named "S"; the workspace has S1, S2'),
    ],
)
def test_the_command_says_what_will_go_and_asks(tables, monkeypatch, capsys, arguments, stdin, status, said):
    write(tables.path / "report.html", "S1")
    before = contents(tables.path)
    monkeypatch.setattr(sys, "argv", ["afscope", "remove", str(tables.path), *arguments])
    monkeypatch.setattr(sys, "stdin", stdin)
    with pytest.raises(SystemExit) as stopped:
        cli.main()
    out, err = capsys.readouterr()
    assert (stopped.value.code, contents(tables.path) == before) == (status, status == 2)
    assert said in out + err
    if arguments[0] == "S1":
        assert all(text in out for text in ("recordings: 1 (morning)", "brings the person back", "report.html"))
