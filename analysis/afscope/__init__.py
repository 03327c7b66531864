"""afscope shows when, and why, an atrial-fibrillation detector is wrong on everyday ECG.

The names in `__all__` are the public API, which later releases keep working. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from afscope.core.errors import AfscopeError
from afscope.core.version import __version__

if TYPE_CHECKING:
    from afscope.clinical.summary import daily_summary
    from afscope.detectors.protocol import Detector, Observation
    from afscope.detectors.strip_model import StripModel
    from afscope.explain.errors import explain_errors
    from afscope.explain.moment import explain_moment
    from afscope.export.tables import export_table
    from afscope.figures.timeline import day_figure
    from afscope.findings.comparison import compare_detectors
    from afscope.findings.error_analysis import find_errors
    from afscope.io.inspection import inspect
    from afscope.io.physionet import fetch
    from afscope.live.database import enrol
    from afscope.live.replay import replay
    from afscope.live.server import serve
    from afscope.pipeline.run import analyze
    from afscope.removal import remove_person
    from afscope.report.document import write_report
    from afscope.rules.file import load_rules
    from afscope.scoring.evaluation import evaluate
    from afscope.simulate.demo import build_demo
    from afscope.tuning.preset_ranking import rank_presets
    from afscope.tuning.tuner import tune_rules
    from afscope.workspace.workspace import Workspace

__all__ = [
    "AfscopeError",
    "Detector",
    "Observation",
    "StripModel",
    "Workspace",
    "__version__",
    "analyze",
    "build_demo",
    "compare_detectors",
    "daily_summary",
    "day_figure",
    "enrol",
    "evaluate",
    "explain_errors",
    "explain_moment",
    "export_table",
    "fetch",
    "find_errors",
    "inspect",
    "load_rules",
    "rank_presets",
    "remove_person",
    "replay",
    "serve",
    "tune_rules",
    "write_report",
]

# Loaded on first use, so that `afscope --help` does not wait for pandas.
_HOMES = {
    "Detector": "detectors.protocol",
    "Observation": "detectors.protocol",
    "StripModel": "detectors.strip_model",
    "Workspace": "workspace.workspace",
    "analyze": "pipeline.run",
    "build_demo": "simulate.demo",
    "compare_detectors": "findings.comparison",
    "daily_summary": "clinical.summary",
    "day_figure": "figures.timeline",
    "enrol": "live.database",
    "evaluate": "scoring.evaluation",
    "explain_errors": "explain.errors",
    "explain_moment": "explain.moment",
    "export_table": "export.tables",
    "fetch": "io.physionet",
    "find_errors": "findings.error_analysis",
    "inspect": "io.inspection",
    "load_rules": "rules.file",
    "rank_presets": "tuning.preset_ranking",
    "remove_person": "removal",
    "replay": "live.replay",
    "serve": "live.server",
    "tune_rules": "tuning.tuner",
    "write_report": "report.document",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'afscope' has no attribute {name!r}")
    return getattr(import_module(f"afscope.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
