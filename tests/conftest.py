import os
import shutil
from pathlib import Path

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

import afscope
from browsing import launched
from factories import SAMPLES, write_wfdb
from simulated_databases import write_mitdb

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=80, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The dashboard's tests take longest and share one worker, so they start first."""
    items.sort(key=lambda item: item.path.name != "test_walkthroughs.py")


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    """Tests run side by side, and OpenMP crawls when its threads must share cores."""
    import sklearn.ensemble  # noqa: F401 - loads the OpenMP library that is limited

    with threadpool_limits(1):
        yield


def lacking(reason):
    """Skip, except in CI, where everything must run."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def _folder(variable, holding):
    if not (place := os.environ.get(variable)) or not Path(place).is_dir():
        lacking(f"set {variable} to the folder with {holding}")
    return Path(place)


@pytest.fixture(scope="session")
def data():
    return _folder("AFSCOPE_DATA", "the real recordings")


@pytest.fixture(scope="session")
def oracle():
    return _folder("AFSCOPE_ORACLE", "epicmp's output")


@pytest.fixture(scope="session")
def chromium():
    return shutil.which("chromium") or shutil.which("chromium-browser") or lacking("chromium is not on PATH")


@pytest.fixture(scope="module")
def browser(chromium):
    with launched(chromium) as browser:
        yield browser


@pytest.fixture
def record(tmp_path):
    """Five minutes of real ECG as a WFDB record."""
    return write_wfdb(tmp_path / "in", "toy")


@pytest.fixture
def tables(tmp_path):
    """A workspace of the sample tables alone."""
    files = {kind: SAMPLES / f"{kind}.csv" for kind in ("reference", "context", "diary", "recordings")}
    return afscope.analyze(out=tmp_path / "tables", detections={"mine": SAMPLES / "detections.csv"}, **files).workspace


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """A workspace of two simulated records that stand in for MIT-BIH's 201 and 202."""
    folder = tmp_path_factory.mktemp("simulated")
    return afscope.analyze(write_mitdb(folder / "mitdb"), out=folder / "ws", jobs=1).workspace


@pytest.fixture(scope="session")
def demo_workspace(tmp_path_factory):
    """The demo, built once for all the processes that run tests."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    with FileLock(folder / "demo.lock"):
        return afscope.build_demo(folder / "demo")


@pytest.fixture(scope="session")
def mitdb(data, tmp_path_factory):
    return afscope.analyze(data / "mitdb", out=tmp_path_factory.mktemp("mitdb"), jobs=1).workspace
