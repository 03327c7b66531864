"""What `--detector` names: a stored or built-in detector, or the user's own code."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from afscope.detectors.protocol import Detector
    from afscope.workspace.workspace import Workspace


def named_detector(text: str) -> "str | Detector":
    """The object that `FILE.py:OBJECT` or `MODULE:OBJECT` names, which runs that code; or else the name as it is."""
    from afscope.detectors.user_code import LoadedDetector, names_code

    return LoadedDetector(text) if names_code(text) else text


def stored_or_named(workspace: "Workspace", text: str | None) -> "str | Detector | None":
    """As `named_detector`, but a name that the workspace has comes first, since a name may hold a colon."""
    return text if text is None or text in workspace.detectors else named_detector(text)
