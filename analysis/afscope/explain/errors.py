"""Why a detector made its false calls, taken together: by edits where it can be run, and by a surrogate."""

from dataclasses import dataclass
from typing import Any

from afscope.core.errors import AfscopeError
from afscope.detectors.protocol import Detector, name_and_code
from afscope.explain.edits.error_sample import SAMPLE, EditShares, sample_edits, wrong_windows
from afscope.explain.edits.excerpt import CannotEdit
from afscope.explain.edits.runner import Progress
from afscope.explain.surrogate.explanation import SurrogateShares, fit_surrogate
from afscope.explain.tree_shap import TREE_DETECTORS
from afscope.findings.error_analysis import ErrorAnalysis, find_errors
from afscope.workspace.workspace import PathLike, Workspace, as_workspace


@dataclass(frozen=True)
class ErrorExplanation:
    """The result of `explain_errors`. A kind of SHAP that does not apply is None.

    Attributes:
        edits: What would end how many of a sample of the false calls: its `shap`, `sentences` and `by(context)`.
        why_no_edits: A sentence, where there are none.
        surrogate: For a detector without trees, its surrogate's `fidelity` and the share of each of its `groups`.
    """

    edits: EditShares | None
    why_no_edits: str
    surrogate: SurrogateShares | None

    def to_dict(self) -> dict[str, Any]:
        """What `afscope errors --json` prints beside the findings."""
        return {
            "edits": self.edits.to_dict() if self.edits else None,
            "why_no_edits": self.why_no_edits or None,
            "surrogate": self.surrogate.to_dict() if self.surrogate else None,
        }


def explain_errors(
    workspace: Workspace | PathLike,
    detector: str | Detector | None = None,
    *,
    errors: ErrorAnalysis | None = None,
    sample: int = SAMPLE,
    progress: Progress | None = None,
) -> ErrorExplanation:
    """Explain a detector's false positives together, with SHAP. Edges of true episodes are left out.

    Args:
        workspace: What `analyze` made, or its path.
        detector: A detector's name; or your own detector itself, which lets the edits run it.
        errors: The detector's `find_errors`, to explain those and not all of its false positives.
        sample: How many 10 s strips to edit. The detector runs up to 16 times on each, and the results are kept.
        progress: Called with the share that is done, from 0 to 1.

    Returns:
        The `edits` and the `surrogate`, where they apply.

    Examples:
        >>> afscope.explain_errors(workspace).why_no_edits
        'Edits need a detector that afscope can run, and it did not run mine here.'
    """
    if sample < 0:
        raise AfscopeError(f"--sample is {sample}; expected 0 or more")
    opened, (name, code) = as_workspace(workspace), name_and_code(detector)
    errors = errors or find_errors(opened, name)
    edits, why_no_edits, surrogate = None, "", None
    try:
        edits = sample_edits(opened, errors, code, sample, progress) if sample else None
    except CannotEdit as reason:
        why_no_edits = str(reason)
    windows = wrong_windows(errors)
    has_no_trees = len(errors.detectors) == 1 and errors.detector not in TREE_DETECTORS
    if has_no_trees and errors.kind != "missed" and len(windows):
        surrogate = fit_surrogate(opened, errors.detector).over(windows[["recording", "start_s"]])
    return ErrorExplanation(edits, why_no_edits, surrogate)
