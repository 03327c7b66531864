"""A device's side of the conversation: one connection, kept up through losses."""

import http.client
import json
import logging
import ssl
import time
from typing import Any
from urllib.parse import urlsplit

from afscope.core.addresses import is_loopback
from afscope.core.errors import AfscopeError, describe

_LOG = logging.getLogger("afscope.live")
_TIMEOUT_S = 60
# A server that never answered is probably a wrong address. One that did will probably be back.
_PATIENCE_AT_FIRST_S = 20
_PATIENCE_S = 3600
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 5.0
_TRY_AGAIN = (408, 429, 502, 503, 504)
_LARGEST_REPLY_BYTES = 16 * 2**20


class Client:
    """Talks to one server as one person. It follows no redirect, so the token goes nowhere else."""

    def __init__(self, url: str, token: str) -> None:
        try:
            parts = urlsplit(url)
            host, port = parts.hostname, parts.port
        except ValueError:
            host = None
        if not host or parts.scheme not in ("http", "https"):
            raise AfscopeError(f'--to is "{url}"; expected the address that afscope serve printed')
        if not token.isascii() or not token.isprintable():
            raise AfscopeError("that is no token; afscope enrol prints one as its last word")
        if parts.scheme == "http" and not is_loopback(host):
            _LOG.warning("the token and the ECG travel unencrypted to %s", host)
        kind = http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
        self._connection, self._url, self._reached = kind(host, port, timeout=_TIMEOUT_S), url, False
        self._path = parts.path.rstrip("/").removesuffix("/v1/segments") + "/v1/segments"
        self._headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}

    def send(self, body: bytes) -> dict[str, Any]:
        """Send a segment until it is acknowledged, and return the reply."""
        return dict(self._ask("POST", self._path, body))

    def segments(self, after: int = 0, labelled: bool = False) -> list[dict[str, Any]]:
        """All of the person's segments after an id."""
        found: list[dict[str, Any]] = []
        while page := self._ask("GET", f"{self._path}?after={after}&labelled={labelled}", None):
            found += page
            after = page[-1]["id"]
        return found

    def close(self) -> None:
        """Hang up."""
        self._connection.close()

    def _ask(self, method: str, path: str, body: bytes | None) -> Any:
        began, pause_s = time.monotonic(), _FIRST_PAUSE_S
        while True:
            try:
                self._connection.request(method, path, body, self._headers)
                response = self._connection.getresponse()
                content, self._reached = response.read(_LARGEST_REPLY_BYTES), True
                if response.status not in _TRY_AGAIN:
                    return self._understood(response.status, content)
                cause, asked = f"status {response.status}", response.getheader("Retry-After", "")
            except ssl.SSLCertVerificationError as error:
                raise AfscopeError(f"{self._url}: {error.verify_message}; SSL_CERT_FILE names one to trust") from None
            except (OSError, http.client.HTTPException) as error:
                self.close()
                cause, asked = describe(error), ""
            if time.monotonic() - began > (_PATIENCE_S if self._reached else _PATIENCE_AT_FIRST_S):
                raise AfscopeError(f"{self._url}: no answer ({cause})")
            if pause_s == 2 * _FIRST_PAUSE_S and not asked:
                _LOG.warning("%s does not answer (%s); trying again", self._url, cause)
            time.sleep(min(int(asked), _TIMEOUT_S) if asked.isdecimal() else pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    def _understood(self, status: int, content: bytes) -> Any:
        try:
            answer = json.loads(content)
        except ValueError:
            raise AfscopeError(f"{self._url}: that is no afscope server (status {status})") from None
        if status != http.HTTPStatus.OK:
            detail = answer.get("detail") if isinstance(answer, dict) else answer
            if isinstance(detail, list):
                detail = "; ".join(str(problem.get("msg")) for problem in detail)
            raise AfscopeError(f"{self._url}: {str(detail)[:300]} (status {status})")
        return answer
