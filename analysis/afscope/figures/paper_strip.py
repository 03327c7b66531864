"""An ECG strip for print, as SVG whose unit is the millimetre: 25 mm/s and 10 mm/mV, whatever the trace holds."""

import math
from itertools import pairwise

import numpy as np
import pandas as pd

from afscope.core.arrays import Array, runs
from afscope.core.clock import Clock
from afscope.ecg.strip import Strip
from afscope.figures import style
from afscope.figures.ecg import BOX_MV, BOX_S, letters_at

_BOX_MM, _PULSE_MM, _LABELS_MM = 5, 10, 4
MM_A_SECOND, MM_A_MV = round(_BOX_MM / BOX_S), round(_BOX_MM / BOX_MV)
# With the calibration pulse, this fills the width of A4.
ROW_S = 7
_WIDTH_MM = _PULSE_MM + ROW_S * MM_A_SECOND
_LOWEST_MM, _TALLEST_MM = 20, 70
_ROOM_FOR_A_LABEL_S = 0.3


def paper_rows(strip: Strip, clock: Clock, marks: pd.DataFrame | None = None) -> list[str]:
    """An SVG for each 7 s of a strip. The paper grows to fit tall beats, so that the gain never changes."""
    bottom_mv, height_mm = _paper(strip)
    count = math.ceil((strip.end_s - strip.start_s) / ROW_S - 1e-6)
    return [_row(strip, clock, marks, strip.start_s + row * ROW_S, bottom_mv, height_mm) for row in range(count)]


def paper_text(strip: Strip) -> str:
    """The speed and gain, and whether some of the trace is cut off."""
    bottom_mv, height_mm = _paper(strip)
    gain = f"{MM_A_MV} mm/mV" if strip.calibrated else "uncalibrated height, so no calibration pulse"
    clipped = ((strip.millivolts < bottom_mv) | (strip.millivolts > bottom_mv + height_mm / MM_A_MV)).any()
    return f"{MM_A_SECOND} mm/s, {gain}{'; the largest swings run off the paper' if clipped else ''}."


def _paper(strip: Strip) -> tuple[float, int]:
    """The millivolts at the foot of the paper, and its height in millimetres, which make whole boxes."""
    known = strip.millivolts[np.isfinite(strip.millivolts)]
    low, high = known.min(initial=0), known.max(initial=1)
    # The pulse rises from 0 to 1 mV.
    bottom_mm = _BOX_MM * math.floor(max(low * MM_A_MV - 1, -_TALLEST_MM / 2) / _BOX_MM)
    top_mm = _BOX_MM * math.ceil((high * MM_A_MV + 1) / _BOX_MM)
    return bottom_mm / MM_A_MV, min(max(top_mm - bottom_mm, _LOWEST_MM), _TALLEST_MM)


def _row(strip: Strip, clock: Clock, marks: pd.DataFrame | None, from_s: float, bottom_mv: float, height: int) -> str:
    def x_of(times_s: Array) -> Array:
        return _PULSE_MM + (times_s - from_s) * MM_A_SECOND

    shown = (strip.times_s >= from_s) & (strip.times_s <= from_s + ROW_S)
    zero = height + bottom_mv * MM_A_MV
    x, y = x_of(strip.times_s[shown]), np.clip(zero - strip.millivolts[shown] * MM_A_MV, 0, height)
    trace = "".join(
        "M" + " ".join(f"{a:.2f},{b:.2f}" for a, b in zip(x[first:last], y[first:last], strict=True))
        for first, last in zip(*runs(np.isfinite(y)), strict=True)
    )
    ink = f'fill="none" stroke="{style.INK}" stroke-width="0.25" stroke-linejoin="round"'
    parts = [_grid(height, 1, opacity=0.26, width=0.1), _grid(height, _BOX_MM, opacity=0.55, width=0.18)]
    parts.append(f'<path class="trace" d="{trace}" {ink}/>')
    if strip.calibrated:
        parts.append(f'<path class="pulse" d="M1,{zero:g}H2.5v-{MM_A_MV}h5v{MM_A_MV}H9" {ink}/>')
    labels = [
        ((first + last) / 2, f"{1000 * (last - first):.0f}", style.TRACE)
        for first, last in pairwise(strip.beats_s)
        if last - first > _ROOM_FOR_A_LABEL_S
    ]
    labels += [(time_s, letter, style.BEAT_MARK) for time_s, letter in letters_at(marks, (from_s, from_s + ROW_S))]
    parts += [
        f'<text x="{x_of(np.array(time_s)):.1f}" y="-1" text-anchor="middle" fill="{colour}">{words}</text>'
        for time_s, words, colour in labels
        if from_s + 0.1 <= time_s <= from_s + ROW_S - 0.1
    ]
    parts.append(f'<text x="0" y="-1" fill="{style.INK}">{clock.text(from_s)}</text>')
    size = f'width="{_WIDTH_MM}mm" height="{height + _LABELS_MM}mm"'
    view = f'viewBox="0 -{_LABELS_MM} {_WIDTH_MM} {height + _LABELS_MM}"'
    return f'<svg class="paper" {size} {view} font-size="2.4">{"".join(parts)}</svg>'


def _grid(height: int, step: int, opacity: float, width: float) -> str:
    upright = "".join(f"M{x},0V{height}" for x in range(0, _WIDTH_MM + 1, step))
    level = "".join(f"M0,{y}H{_WIDTH_MM}" for y in range(0, height + 1, step))
    return f'<path d="{upright}{level}" stroke="{style.ECG_PAPER}" stroke-opacity="{opacity}" stroke-width="{width}"/>'
