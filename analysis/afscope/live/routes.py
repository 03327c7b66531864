"""The HTTP interface: who may ask, how much, and the two routes."""

import asyncio
import logging
import math
import threading
import time
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Annotated, Any, NamedTuple

from fastapi import Depends, FastAPI, HTTPException, Query, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import ValidationError
from starlette.requests import ClientDisconnect

from afscope.core.errors import AfscopeError
from afscope.core.text import NOT_AN_ALARM
from afscope.core.version import __version__
from afscope.live import messages
from afscope.live.database import person_of, transaction
from afscope.live.messages import Reply, Segment, StoredSegment
from afscope.live.segments import Stranger, list_segments, reply_for, store_segment
from afscope.live.streams import Conflict
from afscope.live.workers import Workers

_BODY_TIMEOUT_S = 30
# Each holds its body in memory until it is stored.
_MOST_BYTES_WAITING = 256 * 2**20
_MOST_PROBLEMS_LISTED = 5
_LARGEST_ID = 2**63 - 1
_REFUSALS: dict[int | str, dict[str, Any]] = {
    401: {"description": "No token, or one that is unknown or revoked."},
    429: {"description": "Too many requests for this person. Retry-After says how long to wait."},
}
_REFUSED_SEGMENTS = _REFUSALS | {
    409: {"description": "Other samples are stored for this start."},
    413: {"description": f"The body is over {messages.LARGEST_BODY_BYTES >> 20} MB."},
    422: {"description": "The body is no valid segment."},
    503: {"description": "The server is busy or cannot write. Send it again later."},
}


@dataclass
class _Allowance:
    """One person's bucket of requests, and their turn, which keeps one device's backlog from holding up the others."""

    requests: float = messages.BURST_REQUESTS
    counted_s: float = field(default_factory=time.monotonic)
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)

    def spend(self) -> None:
        earned = (time.monotonic() - self.counted_s) * messages.REQUESTS_A_SECOND
        self.requests, self.counted_s = min(self.requests + earned, messages.BURST_REQUESTS), time.monotonic()
        if self.requests < 1:
            wait_s = math.ceil((1 - self.requests) / messages.REQUESTS_A_SECOND)
            raise HTTPException(429, "too many requests", {"Retry-After": str(wait_s)})
        self.requests -= 1


class _Caller(NamedTuple):
    subject: str
    token: str


class _Intake:
    """Takes segments in, within a bound on the memory of those that wait."""

    def __init__(self, workers: Workers) -> None:
        self._workers, self._bytes_waiting, self._writing = workers, 0, threading.Lock()

    async def receive(self, request: Request, token: str, turn: asyncio.Lock) -> Reply:
        body = bytearray()
        try:
            await self._read(request, body)
            async with turn:
                return await run_in_threadpool(self._store_and_classify, token, body)
        finally:
            self._bytes_waiting -= len(body)

    async def _read(self, request: Request, body: bytearray) -> None:
        too_large = HTTPException(413, f"the body is over {messages.LARGEST_BODY_BYTES >> 20} MB")
        if int(request.headers.get("content-length", 0)) > messages.LARGEST_BODY_BYTES:
            raise too_large
        try:
            async with asyncio.timeout(_BODY_TIMEOUT_S):
                async for chunk in request.stream():
                    body += chunk
                    self._bytes_waiting += len(chunk)
                    if len(body) > messages.LARGEST_BODY_BYTES:
                        raise too_large
                    if self._bytes_waiting > _MOST_BYTES_WAITING:
                        raise HTTPException(503, "the server is busy", {"Retry-After": "5"})
        except (TimeoutError, ClientDisconnect):
            raise HTTPException(408, f"the body did not come within {_BODY_TIMEOUT_S} s") from None

    def _store_and_classify(self, token: str, body: bytearray) -> Reply:
        workspace = self._workers.classifier.workspace
        if excess := messages.excess_in(body):
            raise HTTPException(422, [{"type": "too_long", "loc": [], "msg": excess}])
        try:
            segment = Segment.model_validate_json(body)
        except ValidationError as error:
            problems = error.errors(include_url=False, include_input=False, include_context=False)
            raise HTTPException(422, problems[:_MOST_PROBLEMS_LISTED]) from None
        # SQLite would make waiting writers sleep and try again.
        with self._writing:
            stored = store_segment(workspace, token, segment)
        del segment
        while not (reply := reply_for(workspace, stored)):
            self._workers.decide(stored)
        return reply


def create_app(workers: Workers) -> FastAPI:
    """The application, for workers that have been started."""
    # The pages that show the description load their scripts from other hosts, so only the description is served.
    app = FastAPI(
        title="afscope live",
        version=__version__,
        description=NOT_AN_ALARM,
        docs_url=None,
        redoc_url=None,
        telemetry={"auto_configure": False},
    )
    workspace, intake = workers.classifier.workspace, _Intake(workers)
    allowances: defaultdict[str, _Allowance] = defaultdict(_Allowance)

    async def caller(
        given: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))],
    ) -> _Caller:
        # Looked up each time, so that revoking acts at once. It takes less time than handing it to a thread.
        with transaction(workspace) as database:
            if given is None or (subject := person_of(database, given.credentials)) is None:
                raise Stranger
        allowances[subject].spend()
        return _Caller(subject, given.credentials)

    @app.exception_handler(AfscopeError)
    def refuse(_request: Request, error: AfscopeError) -> JSONResponse:
        if isinstance(error, Stranger):
            refusal = {"detail": "the token is missing, unknown or revoked"}
            return JSONResponse(refusal, 401, {"WWW-Authenticate": "Bearer"})
        if isinstance(error, Conflict):
            return JSONResponse({"detail": str(error)}, 409)
        logging.getLogger("afscope.live").error(error)
        return JSONResponse({"detail": "the server cannot use its storage now"}, 503, {"Retry-After": "30"})

    # The body is read by hand, so that a stranger's or an oversized one is refused before it is parsed.
    body = {"required": True, "content": {"application/json": {"schema": Segment.model_json_schema()}}}

    @app.post("/v1/segments", responses=_REFUSED_SEGMENTS, openapi_extra={"requestBody": body})
    async def send_segment(request: Request, person: Annotated[_Caller, Depends(caller)]) -> Reply:
        """Store a segment and judge it. One that is sent again is stored once, and gets the same reply."""
        return await intake.receive(request, person.token, allowances[person.subject].turn)

    @app.get("/v1/segments", responses=_REFUSALS)
    def get_segments(
        person: Annotated[_Caller, Depends(caller)],
        after: Annotated[int, Query(ge=0, le=_LARGEST_ID, description="The last id of the page before.")] = 0,
        labelled: Annotated[bool, Query(description="Only those that a reader has labelled.")] = False,
    ) -> list[StoredSegment]:
        """This person's segments in the order in which they came, up to 1,000 at a time."""
        return list_segments(workspace, person.subject, after, labelled)

    return app
