"""What a device sends and gets back, and the limits on it."""

import math
import time
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, FiniteFloat, field_validator, model_validator

from afscope.core import limits
from afscope.core.clock import DAY_S
from afscope.io.recordings.live_stream import LONGEST_SEGMENT_S

SEGMENT_S = 30
LARGEST_BODY_BYTES = 4 * 2**20
HIGHEST_ECG_HZ = 4096
HIGHEST_ACCELEROMETER_HZ = 1024
# A person may send two hours of segments at once, and then this many requests a second.
BURST_REQUESTS = 240
REQUESTS_A_SECOND = 2
PAGE_SEGMENTS = 1000
_EARLIEST = datetime(1980, 1, 1, tzinfo=UTC)
_AXES_MATCH_WITHIN_S = 2
_MOST_ROWS = (LONGEST_SEGMENT_S + _AXES_MATCH_WITHIN_S) * HIGHEST_ACCELEROMETER_HZ
# What a mark in JSON stands for, and how many a segment can have. A few more pass, so that the parser names them.
_MOST_MARKS = {
    b"{": ("objects", 20),
    b'"': ("quotation marks", 100),
    b"[": ("lists", _MOST_ROWS + 20),
    b",": ("values", LONGEST_SEGMENT_S * HIGHEST_ECG_HZ + 3 * _MOST_ROWS + 20),
}

_Millivolts = Annotated[float, Field(ge=-10_000, le=10_000)]
_Gravities = Annotated[float, Field(ge=-500, le=500)]
RhythmClass = Literal["af", "normal", "other", "noise"]


class Segment(BaseModel):
    """Usually 30 s of single-lead ECG. A missing sample is null."""

    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)

    start: AwareDatetime = Field(description="ISO 8601 with an offset; from 1980, and at most a day ahead.")
    fs_hz: FiniteFloat = Field(ge=limits.MIN_ECG_HZ, le=HIGHEST_ECG_HZ)
    ecg_mv: list[_Millivolts | None] = Field(fail_fast=True, description=f"From 1 to {LONGEST_SEGMENT_S} s.")
    acc_hz: FiniteFloat | None = Field(default=None, ge=1, le=HIGHEST_ACCELEROMETER_HZ)
    acc_g: (
        Annotated[list[tuple[_Gravities | None, _Gravities | None, _Gravities | None]], Field(fail_fast=True)] | None
    ) = Field(default=None, description="Rows of x, y and z, over the same time as the ECG.")
    acc_mount: Literal["chest", "trunk", "arm"] = Field(
        default="chest", description="chest: x along the body and z out of the chest. trunk: any way round."
    )

    @property
    def duration_s(self) -> float:
        """The ECG's length."""
        return len(self.ecg_mv) / self.fs_hz

    @field_validator("start", mode="before")
    @classmethod
    def _is_written_out(cls, value: Any) -> Any:
        # pydantic would take a bare number for a Unix time.
        return datetime.fromisoformat(value) if isinstance(value, str) else value

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if self.start.year < _EARLIEST.year or self.start.timestamp() > time.time() + DAY_S:
            raise ValueError("start must be from 1980, and at most a day ahead of the server's clock")
        if not 1 <= self.duration_s <= LONGEST_SEGMENT_S:
            fewest, most = math.ceil(self.fs_hz), math.floor(LONGEST_SEGMENT_S * self.fs_hz)
            raise ValueError(
                f"ecg_mv has {len(self.ecg_mv):,} samples, which last {self.duration_s:.7g} s; expected 1 to"
                f" {LONGEST_SEGMENT_S} s, which at {self.fs_hz:g} Hz is {fewest:,} to {most:,} samples"
            )
        if (self.acc_hz is None) != (self.acc_g is None):
            raise ValueError("acc_hz and acc_g go together")
        if self.acc_hz and abs(len(self.acc_g or ()) / self.acc_hz - self.duration_s) > _AXES_MATCH_WITHIN_S:
            raise ValueError("acc_g must last as long as ecg_mv")
        return self


def excess_in(body: bytes | bytearray) -> str:
    """What a body has more of than any segment, if anything. Counting is cheap, where parsing it would not be."""
    for mark, (name, most) in _MOST_MARKS.items():
        if (count := body.count(mark)) > most:
            return f"the body has {count:,} {name}; expected at most {most:,}"
    return ""


class Reply(BaseModel):
    """`class` and `score` are the detector's, and `af` is the decision after the rules."""

    model_config = ConfigDict(validate_by_name=True)

    id: int
    rhythm: RhythmClass = Field(alias="class")
    score: float | None = Field(description="The probability of AF, or null in noise.")
    af: bool


class StoredSegment(Reply):
    """`label` and `note` are those of the latest reader who looked at this segment."""

    start: datetime
    label: RhythmClass | None
    note: str | None
