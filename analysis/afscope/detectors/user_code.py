"""Loading the detector that a command line names as `FILE.py:OBJECT` or `MODULE:OBJECT`.

This runs the user's code, so only the command calls it, and only with its own arguments. A name that comes from a
workspace or an upload must never reach it.
"""

import sys
from functools import cache, reduce
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any, cast

from numpy.typing import ArrayLike

from afscope.core.errors import AfscopeError, describe, list_choices
from afscope.detectors.protocol import Detector, Observation


class LoadedDetector:
    """A detector that travels to worker processes as its address, since a model often cannot be pickled."""

    def __init__(self, address: str) -> None:
        self._address, self._folder = address, Path.cwd()
        self.name = _load(address, self._folder).name

    @property
    def loaded(self) -> Detector:
        """The object itself, in this process."""
        return _load(self._address, self._folder)

    def score(self, observation: Observation) -> ArrayLike:
        """As the object's own."""
        return self.loaded.score(observation)

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):
            raise AttributeError(attribute)
        return getattr(self.loaded, attribute)


def names_code(text: str) -> bool:
    """Whether an argument of `--detector` is meant as the address of an object, and not as a name."""
    return ":" in text or text.endswith(".py")


@cache
def _load(address: str, folder: Path) -> Detector:
    source, _, name = (address, "", "") if address.endswith(".py") else address.rpartition(":")
    module = _import(source, folder)
    try:
        found = reduce(getattr, name.split("."), module)
    except AttributeError:
        there = list_choices(key for key, value in vars(module).items() if _is_detector(value))
        problem = f'it has no object "{name}"' if name else f"name the detector in it, as {source}:OBJECT"
        raise AfscopeError(f"{source}: {problem}; its detectors are: {there}") from None
    if _is_detector(found):
        return cast(Detector, found)
    if isinstance(found, type):
        raise AfscopeError(f"{address} is a class; name an object of it, such as model = {name}()")
    raise AfscopeError(
        f"{address} is no detector, which has a name and a score method. To make one from a function of strips,"
        ' write: model = afscope.StripModel(function, name="mine", seconds=10, fs_hz=250)'
    )


def _is_detector(found: object) -> bool:
    return not isinstance(found, type) and isinstance(found, Detector) and isinstance(found.name, str)


def _import(source: str, folder: Path) -> ModuleType:
    file = folder / Path(source).expanduser() if source.endswith(".py") else None
    if file and not file.is_file():
        raise AfscopeError(f"{source}: no such file")
    # The user's code finds its neighbours, but comes last, so that a `signal.py` among them hides nothing of Python's.
    sys.path.append(str(file.parent if file else folder))
    try:
        return _run_file(file) if file else import_module(source)
    except (Exception, SystemExit) as error:
        raise AfscopeError(f"{source}: loading it raised {type(error).__name__}: {describe(error)}") from error


def _run_file(file: Path) -> ModuleType:
    spec = spec_from_file_location(f"afscope_user_{file.stem}", file)
    assert spec and spec.loader
    module = sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
