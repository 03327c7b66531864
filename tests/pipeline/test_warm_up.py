"""Nobody should wait for numba twice, or for a page that runs none of it."""

import subprocess
import sys

_COUNT_SIGNATURES = """
import gc, sys
import afscope
from afscope.pipeline.warm_up import compile_everything

def loaded():
    loops = [loop for loop in gc.get_objects() if type(loop).__name__ == "CPUDispatcher"]
    return {(loop.__name__, types) for loop in loops if "afscope" in loop.__module__ for types in loop.signatures}

compile_everything()
warmed = loaded()
workspace = afscope.analyze(sys.argv[1], out=sys.argv[2], jobs=1).workspace
assert afscope.explain_moment(workspace, "toy", 100, "ecg", also=["edits"]).edits
print(len(warmed) > 10, loaded() - warmed)
"""


def printed(script, *arguments):
    return subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True).stdout


def test_warming_up_covers_an_analysis_and_its_edits(record, tmp_path):
    assert printed(_COUNT_SIGNATURES, record, tmp_path / "ws") == "True set()\n"


def test_the_day_page_is_imported_without_the_slow_libraries():
    slow = {"numba", "scipy.ndimage", "scipy.signal", "scipy.special", "shap", "sklearn", "wfdb"}
    script = f"import sys, afscope_dashboard.shell, afscope_dashboard.views.day; print({slow} & set(sys.modules))"
    assert printed(script) == "set()\n"
