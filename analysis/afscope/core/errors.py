"""The one error type that users see."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

_MOST_CHOICES_LISTED = 12
_LONGEST_CAUSE = 400
_FOLDERS = re.compile(r"""(?<![^\s'"(=])(?:[A-Za-z]:)?(?:[/\\]+[^/\\'"\s]+){2,}[/\\]+""")
_RAW_BYTES = re.compile(r"""\\x[0-9a-f]{2}|\bb['"]|to float: .*[^ -~]""")


class AfscopeError(Exception):
    """Bad input or a wrong call. The message is one line that names the cause.

    It is the one error that afscope raises on purpose. The command prints it, and exits with status 2.

    Attributes:
        args: The message alone, as for any exception.

    Examples:
        >>> try:
        ...     afscope.analyze(out="no-workspace", detectors=["lstm"])
        ... except afscope.AfscopeError as error:
        ...     print(error)
        no built-in detector is named "lstm"; expected ecg, rr, gru, textbook
    """


def list_choices(choices: Iterable[object]) -> str:
    """Valid choices for an error message, cut short where there are many."""
    names = [str(choice) for choice in choices]
    listed, hidden = ", ".join(names[:_MOST_CHOICES_LISTED]) or "none", len(names) - _MOST_CHOICES_LISTED
    return f"{listed} and {hidden} more" if hidden > 0 else listed


def describe(error: BaseException) -> str:
    """Any exception's cause, on one line."""
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    return " ".join(text.split())[:_LONGEST_CAUSE] or type(error).__name__


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a third-party parser raises on a damaged file into our error, naming the file."""
    try:
        yield
    except AfscopeError:
        raise
    except Exception as error:
        raise AfscopeError(f"{path.name}: cannot be read ({plain_cause(error)})") from error


def plain_cause(error: Exception) -> str:
    """A parser's complaint without what means nothing to a user: a bare key, raw bytes, or a path's folders."""
    if isinstance(error, KeyError) and error.args and re.fullmatch(r"[A-Za-z][\w ]{0,40}", str(error.args[0])):
        return f'it has no entry "{error.args[0]}"'
    text = _FOLDERS.sub("", describe(error))
    of_the_code = isinstance(error, LookupError | TypeError | AttributeError | UnicodeError)
    if of_the_code or _RAW_BYTES.search(text) or not text.isprintable():
        return "it is damaged, or not laid out as its format requires"
    return text
