// Draws the strips and intervals that figures/ecg.py describes.

import { BOX_S, LONGEST_INTERVAL_S, NO_SAMPLE, STEPS_A_BOX } from "afscope.figures.ecg";
import { BEAT_MARK, CONTEXT, ECG_PAPER, EDITED } from "afscope.figures.style";
import { prepare, unpack } from "./drawing.js";

// How faint the recording is behind an edit of it.
const BEHIND = 0.25;

// ECG on square boxes, as `strip_data` describes it, no higher than `tallest` pixels.
// An `edited` strip is drawn over the recorded one, with signs of what changed.
export function drawStrip(canvas, recorded, room, tallest, edited) {
  const strip = edited ?? recorded;
  const columns = strip.seconds / BOX_S;
  const box = Math.min((room - 2) / columns, (tallest - 20) / strip.boxes);
  if (!(box > 0)) return;
  const [width, height] = [box * columns, box * strip.boxes];
  const pen = prepare(canvas, Math.ceil(width + 2), Math.ceil(height + 20));
  const x = (seconds) => 1 + (seconds / BOX_S) * box;
  pen.use(ECG_PAPER, 0.3);
  for (let column = 0; column <= columns + 0.01; column++) pen.fillRect(0.5 + column * box, 1, column % 5 ? 0.8 : 1.6, height);
  for (let row = 0; row <= strip.boxes; row++) pen.fillRect(1, 0.6 + row * box, width, 0.8);

  const trace = ({ heights: packed, first, last }, opacity) => {
    const heights = unpack(packed, Int16Array);
    const step = (last - first) / Math.max(heights.length - 1, 1);
    pen.beginPath();
    heights.forEach((value, index) => {
      if (value === NO_SAMPLE) return;
      const point = [x(first + index * step), 1 + height - (value / STEPS_A_BOX) * box];
      heights[index - 1] === NO_SAMPLE ? pen.moveTo(...point) : pen.lineTo(...point);
    });
    pen.use(null, opacity);
    pen.stroke();
  };
  pen.save();
  pen.beginPath();
  pen.rect(1, 1, width, height);
  pen.clip();
  Object.assign(pen, { lineWidth: 1.3, lineJoin: "round" });
  if (edited) {
    pen.use(EDITED, 0.1);
    for (const [from, to] of edited.quietened) pen.fillRect(x(from), 1, x(to) - x(from), height);
    trace(recorded, BEHIND);
  }
  trace(strip, 1);
  pen.restore();

  const top = Math.max(0.45 * box, 6);
  pen.use(CONTEXT);
  for (const at of strip.triangles) pen.shape(`M${x(at) - 4} ${top - 3}h8l-4 7z`);
  strip.beats.slice(1).forEach((at, index) => {
    const before = strip.beats[index];
    if (x(at) - x(before) > 24) pen.write(Math.round(1000 * (at - before)), x((at + before) / 2), top + 1, "center");
  });
  pen.use(BEAT_MARK);
  for (const [at, letter] of strip.letters) pen.write(letter, x(at), top + 1, "center", 11, true);
  pen.use(null, 0.85);
  // An edited strip needs the last time's place for its warning.
  for (const [at, text] of edited ? recorded.times.slice(0, -1) : recorded.times) pen.write(text, x(at), height + 12);
  if (edited) {
    pen.use(EDITED);
    // A beat that was taken out may lie anywhere among the others, so it has a line of its own.
    for (const [at, sign] of edited.signs) pen.write(sign, x(at), height - (sign === "−" ? 17 : 6), "center", 13, true);
    // On the canvas, so that a saved picture says it too.
    pen.write("Not a recording", width, height + 12, "right", 11, true);
  }
  Object.assign(canvas, { role: "img", ariaLabel: `${edited ? "Edited " : ""}ECG from ${recorded.times[0][1]}` });
}

const LONGEST_MS = 1000 * LONGEST_INTERVAL_S;

// Each interval at the beat that ends it, as `intervals_data` describes them. One beyond the axis sits on its edge.
// `edited` intervals, whose times count from the shaded window, are drawn over the recorded ones.
export function drawIntervals(canvas, data, width, height, { chosen = -1, withAxes = true, edited } = {}) {
  if (!(width > 0)) return;
  const pen = prepare(canvas, width, height);
  const pointsOf = ({ times, ms, changed }, first = 0) => {
    const [lengths, isChanged] = [unpack(ms, Float32Array), unpack(changed ?? "", Uint8Array)];
    return Array.from(unpack(times, Float32Array), (at, index) => ({ at: first + at, ms: lengths[index], changed: isChanged[index] }));
  };
  const recorded = pointsOf(data);
  const points = edited ? pointsOf(edited, data.shaded[0]).filter(({ at }) => at >= 0 && at <= data.seconds) : recorded;
  const [left, bottom] = withAxes ? [56, height - 16] : [0, height - 1];
  const [lowest, highest] = data.range;
  const x = (seconds) => left + Math.min(Math.max(seconds / data.seconds, 0), 1) * (width - left - 2);
  const y = (ms) => bottom - ((Math.min(Math.max(ms, lowest), highest) - lowest) / (highest - lowest)) * (bottom - 4);
  pen.use(CONTEXT, 0.16);
  pen.fillRect(x(data.shaded[0]), 0, x(data.shaded[1]) - x(data.shaded[0]), bottom);
  data.strips.forEach(([from, to], index) => {
    if (index !== chosen && !withAxes) return;
    pen.use(index === chosen ? ECG_PAPER : CONTEXT);
    pen.fillRect(x(from), bottom - 3, Math.max(x(to) - x(from), 5), 4);
  });
  for (let ms = 500; ms < highest; ms += highest > 2000 ? 1000 : 500) {
    pen.use(CONTEXT, 0.3);
    pen.fillRect(left, y(ms), width - left, 0.7);
    pen.use(null, 0.85);
    if (withAxes) pen.write(`${ms} ms`, left - 5, y(ms), "right");
  }
  if (withAxes) for (const [at, text] of data.ticks) if (x(at) < width - 25) pen.write(text, x(at), height - 6, "center");

  const isCloud = recorded.length > 600;
  const dot = isCloud ? 1.5 : 3;
  const trace = (some, opacity) => {
    pen.use(CONTEXT, 0.6 * opacity);
    pen.beginPath();
    if (!isCloud) for (const { at, ms } of some) pen.lineTo(x(at), y(ms));
    pen.stroke();
    for (const { at, ms, changed } of some) {
      pen.use(changed ? EDITED : null, opacity);
      if (changed) pen.outline(`M${x(at) - 2.5} ${y(ms)}a2.5 2.5 0 1 0 5 0a2.5 2.5 0 1 0-5 0`);
      else pen.fillRect(x(at) - dot / 2, y(ms) - dot / 2, dot, dot);
    }
  };
  if (edited) trace(recorded, BEHIND);
  trace(points, 1);
  pen.use(null, 0.85);
  for (const { at, ms } of withAxes && !isCloud ? points : []) {
    if (ms > LONGEST_MS) pen.write(`${(ms / 1000).toFixed(1)} s`, x(at) - 5, y(ms) + 2, "right");
  }
  pen.use(BEAT_MARK, edited ? BEHIND : 1);
  for (const [at, letter, ms] of data.letters) {
    pen.write(letter, x(at), Math.min(ms === null ? bottom : y(ms) + 9, bottom - 4), "center", 10, true);
  }
  Object.assign(canvas, { role: "img", ariaLabel: `${edited ? "Edited intervals" : "Intervals"} between beats` });
}
