"""Named rule sets that a workspace keeps, as plain rule files in its `rules` folder."""

import re
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from afscope.core.errors import AfscopeError, describe
from afscope.core.files import write_text
from afscope.rules.file import PRESETS, load_rules, rules_to_toml
from afscope.rules.schema import RuleSet

_LONGEST_NAME = 50
_NAME = re.compile(r"\w([\w -]*\w)?")
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


class NameTakenError(AfscopeError):
    """Saving would replace other rules."""


@dataclass(frozen=True)
class SavedRules:
    """The rule sets of the workspace at `workspace`. A file that was put there by hand counts too."""

    workspace: Path

    @property
    def folder(self) -> Path:
        """Where the files are."""
        return self.workspace / "rules"

    def files(self) -> dict[str, Path]:
        """Each set's file, by name."""
        found = sorted(self.folder.glob("[!.]*.toml"), key=lambda file: file.name.casefold())
        return {file.stem: file for file in found}

    def read(self) -> tuple[dict[str, RuleSet], dict[str, str]]:
        """The sets that can be read, and what is wrong with each of the others, by name."""
        whole, damaged = {}, {}
        for name, file in self.files().items():
            try:
                whole[name] = load_rules(file)
            except AfscopeError as error:
                damaged[name] = str(error)
        return whole, damaged

    def save(self, rules: RuleSet, name: str, replace: bool = False) -> RuleSet:
        """Keep some rules under a name, and return them as they are now called.

        Raises:
            NameTakenError: The name is in use, in any letter case, and `replace` was not given.
            AfscopeError: The name would not do for a file, or the workspace cannot be written.
        """
        _check_name(name)
        try:
            self.folder.mkdir(exist_ok=True)
            with FileLock(self.folder / ".lock"):
                taken = next((old for old in self.files() if old.casefold() == name.casefold()), None)
                if taken and not replace:
                    raise NameTakenError(f'rules named "{taken}" are saved already')
                named = rules.model_copy(update={"name": taken or name})
                write_text(self.folder / f"{named.name}.toml", rules_to_toml(named))
        except OSError as error:
            raise AfscopeError(f"{self.folder}: cannot be written ({describe(error)})") from error
        return named

    def delete(self, name: str) -> None:
        """Remove a set's file, if it is still there."""
        try:
            if file := self.files().get(name):
                file.unlink(missing_ok=True)
        except OSError as error:
            raise AfscopeError(f"{name}.toml: cannot be deleted ({describe(error)})") from error


def _check_name(name: str) -> None:
    if len(name) > _LONGEST_NAME or not _NAME.fullmatch(name):
        raise AfscopeError(f"a name has 1 to {_LONGEST_NAME} letters or digits, with spaces or hyphens between them")
    if name.casefold() in PRESETS:
        raise AfscopeError(f'"{name}" is a preset; choose another name')
    if _WINDOWS_DEVICE.fullmatch(name):
        raise AfscopeError(f'Windows allows no file named "{name}"; choose another name')
