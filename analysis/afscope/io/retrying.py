"""Repeating a request that failed, without pressing a server that is struggling."""

from collections.abc import Callable
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from http.client import HTTPException, InvalidURL
from time import sleep
from typing import TypeVar
from urllib.error import HTTPError

from afscope.core.errors import AfscopeError, describe
from afscope.core.text import duration_text

Result = TypeVar("Result")
Announce = Callable[[str], None]

_WAITS_S = (1, 2, 4, 8)
_LONGEST_WAIT_S = 600
# Any other refusal below 500 would only be repeated.
_PASSING = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_EARLY, HTTPStatus.TOO_MANY_REQUESTS)


def keep_trying(
    url: str, request: Callable[[], Result], announce: Announce, received: Callable[[], int] = lambda: 0
) -> Result:
    """Call `request` until it succeeds, or has failed five times in a row without getting further.

    Args:
        url: What it asks for, to name in the error.
        request: One try.
        announce: Is told of each wait.
        received: How many bytes are in hand. A try that leaves more than any before it is repeated at once.

    Returns:
        What `request` returned.
    """
    most, waits_s = received(), iter(_WAITS_S)
    while True:
        try:
            return request()
        except (InvalidURL, ValueError) as error:
            raise AfscopeError(f"{url}: cannot be fetched ({describe(error)})") from error
        except (OSError, HTTPException) as error:
            if received() > most:
                most, waits_s = received(), iter(_WAITS_S)
                continue
            wait_s = _wait_s(url, error, next(waits_s, None))
            announce(f"Waiting {duration_text(wait_s)} to try again ({_cause(error)})")
        sleep(wait_s)


def _wait_s(url: str, error: BaseException, usual_s: float | None) -> float:
    """How long to wait after `error`. Raises where no further try is worth making."""
    failure, asked_s = f"{url}: cannot be fetched ({_cause(error)})", 0.0
    if isinstance(error, HTTPError):
        error.close()
        if error.code < HTTPStatus.INTERNAL_SERVER_ERROR and error.code not in _PASSING:
            raise AfscopeError(failure) from error
        asked_s = _retry_after_s(error.headers.get("Retry-After", ""))
    if asked_s > _LONGEST_WAIT_S:
        raise AfscopeError(f"{failure}; it asks for a wait of {duration_text(asked_s)}, so run the command again then")
    if usual_s is None:
        raise AfscopeError(f"{failure}; run the command again to resume") from error
    return max(usual_s, asked_s)


def _retry_after_s(header: str) -> float:
    """The header holds seconds or a date. Anything else asks for nothing."""
    try:
        if header.strip().isdecimal():
            return float(int(header))
        moment = parsedate_to_datetime(header)
    except (ValueError, OverflowError):
        return 0.0
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.now(UTC)).total_seconds()


def _cause(error: BaseException) -> str:
    if isinstance(error, HTTPError):
        return f"the server answered {error.code}"
    reason = getattr(error, "reason", error)
    return describe(reason) if isinstance(reason, BaseException) else str(reason)
