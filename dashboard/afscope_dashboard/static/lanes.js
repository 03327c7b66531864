// Drawing the lanes that `LaneData` describes, between any two times.

import { SAME_TIME_S } from "afscope.core.tolerances";
import { LEVELS, MISSING, STEPS_A_SECOND } from "afscope.figures.lane_data";
import { AXIS_PX, DATES_ABOVE_S, HEADING_BELOW_TOP_PX, LABEL_PX, MOST_STRETCH, MOST_TICKS, NOTE_PX, THINNEST_BAR_PX, TICK_STEPS_S, TOP_PX } from "afscope.figures.lanes";
import { CONTEXT, FAINT, GRID, HATCH, TRACE } from "afscope.figures.style";
import { AS_TEXT, element, unpack } from "./drawing.js";

const SYMBOLS = {
  circle: "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0 -8 0",
  diamond: "m0 -5l5 5l-5 5l-5 -5z",
  "line-ns-open": "m-0.7 -5h1.4v10h-1.4z",
  x: "m-4.5 -3l1.5 -1.5l7.5 7.5l-1.5 1.5zm9 0l-1.5 -1.5l-7.5 7.5l1.5 1.5z",
};

export const unpackTimes = (text) => new Float64Array(unpack(text, Uint32Array)).map((steps) => steps / STEPS_A_SECOND);

// How many of some rising times are at or before one.
export function countUpTo(times, time) {
  let [low, high] = [0, times.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    times[middle] <= time ? (low = middle + 1) : (high = middle);
  }
  return low;
}

function unpackSteps(series, Type) {
  const values = unpack(series.values, Type);
  const starts = series.step ? new Float64Array(values.length).map((_, index) => index * series.step) : unpackTimes(series.starts);
  return { ...series, starts, values };
}

export function unpackLanes(data) {
  const items = data.items.map((item) => {
    if (item.values !== undefined) return unpackSteps(item, Uint8Array);
    return item.kind === "blocks" ? { ...item, starts: unpackTimes(item.starts), ends: unpackTimes(item.ends) } : item;
  });
  const stretch = Math.max(1, Math.min(MOST_STRETCH, data.fill / data.depth));
  return { ...data, items, stretch, tips: data.tips.map((line) => unpackSteps(line, Uint16Array)) };
}

const wallSeconds = (clock, time) => time + clock.shifts.findLast(([from], index) => !index || from <= time)[1];

export function clockText(clock, time, withSeconds = true) {
  const stamp = new Date(1000 * (wallSeconds(clock, time) + SAME_TIME_S)).toISOString();
  return clock.known ? stamp.slice(11, withSeconds ? 19 : 16) : `${Math.floor(time / 3600)}${stamp.slice(13, 19)}`;
}

export function tipLines(model, time, reachS) {
  const lines = model.tips.map((line) => line.words[line.values[Math.max(countUpTo(line.starts, time) - 1, 0)]]);
  const marks = model.items.flatMap((item) => item.marks ?? []).filter((mark) => Math.abs(mark.time_s - time) < reachS);
  return [...lines.filter(Boolean), ...marks.map((mark) => mark.tip)];
}

function hatching(pen) {
  const tile = Object.assign(document.createElement("canvas"), { width: 6, height: 6 });
  const line = Object.assign(tile.getContext("2d"), { strokeStyle: HATCH });
  line.stroke(new Path2D("M-1 7L7 -1"));
  return pen.createPattern(tile, "repeat");
}

function drawBlocks(pen, item, scale) {
  const [top, bottom] = item.band.map(scale.y);
  pen.use(item.colour);
  if (item.hatched) pen.fillStyle = pen.hatching ?? hatching(pen);
  // One path, so that see-through bars do not darken where they overlap.
  pen.beginPath();
  for (let index = countUpTo(item.ends, scale.from); item.starts[index] < scale.to; index++) {
    const left = Math.max(scale.x(item.starts[index]), 0);
    pen.rect(left, top, Math.max(Math.min(scale.x(item.ends[index]), LABEL_PX + scale.width) - left, THINNEST_BAR_PX), bottom - top);
  }
  pen.fill();
}

// A name is written on each bar that has room for it. Breaks of under a pixel or two do not end a bar.
function drawNames(pen, { name, band, starts, ends }, scale) {
  pen.use();
  for (let index = countUpTo(ends, scale.from); starts[index] < scale.to; index++) {
    const left = Math.max(scale.x(starts[index]), LABEL_PX);
    let covered = ends[index] - Math.max(starts[index], scale.from);
    while (scale.x(starts[index + 1]) - scale.x(ends[index]) < 2 && starts[index + 1] < scale.to) covered += ends[++index] - starts[index];
    const width = Math.min(scale.x(ends[index]), LABEL_PX + scale.width) - left;
    const isMostly = scale.x(scale.from + covered) - LABEL_PX > 0.7 * width;
    if (isMostly && width > 4.4 * name.length + 2) pen.write(name, left + width / 2, scale.y((band[0] + band[1]) / 2), "center", 10);
  }
}

// The lowest and highest level in each column of pixels, and MISSING where there is none.
function envelope(item, scale) {
  const columns = Math.ceil(scale.width);
  const [lows, highs] = [new Uint8Array(columns).fill(MISSING), new Uint8Array(columns)];
  for (let index = Math.max(countUpTo(item.starts, scale.from) - 1, 0); item.starts[index] < scale.to; index++) {
    const value = item.values[index];
    if (value === MISSING) continue;
    const last = Math.min(Math.ceil(scale.x(item.starts[index + 1] ?? scale.to) - LABEL_PX), columns);
    for (let column = Math.max(Math.floor(scale.x(item.starts[index]) - LABEL_PX), 0); column < last; column++) {
      lows[column] = Math.min(lows[column], value);
      highs[column] = Math.max(highs[column], value);
    }
  }
  return [lows, highs];
}

function drawCurve(pen, item, scale) {
  const [top, bottom] = item.band.map(scale.y);
  const y = (level) => bottom - (level / LEVELS) * (bottom - top);
  const [lows, highs] = envelope(item, scale);
  pen.use(item.colour, item.kind === "area" ? 0.75 : 0.9);
  for (let column = 0, end; column < lows.length; column = end) {
    for (end = column + 1; lows[end] === lows[column] && highs[end] === highs[column]; ) end++;
    if (lows[column] === MISSING) continue;
    const upper = y(highs[column]) - 0.5;
    pen.fillRect(LABEL_PX + column, upper, end - column, (item.kind === "area" ? bottom : y(lows[column]) + 0.7) - upper);
  }
}

// A step line. Where a column of pixels holds several levels, it runs through all of them.
function drawLine(pen, item, scale) {
  const [top, bottom] = item.band.map(scale.y);
  const y = (level) => bottom - 1 - (level / LEVELS) * (bottom - top - 2);
  const [lows, highs] = envelope(item, scale);
  pen.use(item.colour, 0.9);
  for (let column = 0; column < lows.length; column++) {
    const before = Math.max(column - 1, 0);
    const [low, high] = [Math.min(lows[column], highs[before]), Math.max(highs[column], lows[before])];
    if (item.kind === "line") pen.fillRect(LABEL_PX + column, y(high) - 0.75, 1, y(low) - y(high) + 1.5);
    else if (low < high) for (let at = y(high); at < y(low); at += 5) pen.fillRect(LABEL_PX + column, at - 0.5, 1, 2);
    else if (column % 6 < 3) pen.fillRect(LABEL_PX + column, y(high) - 0.5, 1, 1);
  }
}

function drawMarks(pen, item, scale) {
  const middle = scale.y((item.band[0] + item.band[1]) / 2);
  item.marks.forEach((mark, index) => {
    if (mark.time_s < scale.from || mark.time_s > scale.to) return;
    const next = item.marks.slice(index + 1).find((other) => other.label)?.time_s ?? Infinity;
    pen.use(TRACE);
    pen.shape(`M${scale.x(mark.time_s)} ${middle}${SYMBOLS[mark.symbol]}`);
    pen.use();
    if (scale.x(next) - scale.x(mark.time_s) > 85) pen.write(mark.label, scale.x(mark.time_s) + 7, middle, "left", 10);
  });
}

function drawTicks(pen, clock, scale, foot) {
  const length = scale.to - scale.from;
  const step = TICK_STEPS_S.find((seconds) => length / seconds <= Math.min(MOST_TICKS, scale.width / 70)) ?? TICK_STEPS_S.at(-1);
  let lastDay = "";
  for (let time = scale.from + ((step - (wallSeconds(clock, scale.from) % step)) % step); time <= scale.to; time += step) {
    const day = new Date(1000 * (wallSeconds(clock, time) + SAME_TIME_S)).toUTCString().slice(5, 11).replace(/^0/, "");
    const prefix = clock.dated && scale.duration > DATES_ABOVE_S && day !== lastDay ? `${day} ` : "";
    lastDay = day;
    pen.use(GRID);
    pen.fillRect(scale.x(time), TOP_PX, 1, foot - TOP_PX);
    pen.use(null, 0.85);
    pen.write(prefix + clockText(clock, time, step < 60), scale.x(time), foot + 12, "center");
  }
}

function drawLabels(pen, model, scale) {
  const middle = (band) => scale.y((band[0] + band[1]) / 2);
  pen.use(null, 0.85);
  for (const lane of model.lanes) pen.write(lane.label, LABEL_PX - 6, middle(lane.band), "right", 11, lane.heading);
  for (const item of model.items.filter((one) => one.kind === "group"))
    pen.write(item.text, 0, scale.y(item.band[0] + HEADING_BELOW_TOP_PX), "left", 11, true);
  pen.use(CONTEXT);
  for (const item of model.items.filter((one) => one.kind === "note"))
    pen.write(item.text, item.side === "left" ? LABEL_PX + 4 : LABEL_PX + scale.width + 3, middle(item.band), "left", 10);
}

// Draws everything with the pen that `penFor` gives for a width and a height, and returns how times map to pixels.
export function drawLanes(penFor, model, room, from, to) {
  const width = Math.max(room - LABEL_PX - NOTE_PX, 50);
  const scale = {
    from, to, width, duration: model.duration,
    x: (time) => LABEL_PX + ((time - from) / (to - from)) * width,
    y: (depth) => TOP_PX + depth * model.stretch,
    time: (x) => from + (Math.min(Math.max(x - LABEL_PX, 0), width) / width) * (to - from),
  };
  scale.foot = scale.y(model.depth) + 1;
  const pen = penFor(LABEL_PX + width + NOTE_PX, Math.ceil(scale.foot + AXIS_PX));
  pen.use(FAINT);
  for (const { band } of model.lanes) pen.fillRect(LABEL_PX, scale.y(band[0]), width, scale.y(band[1]) - scale.y(band[0]));
  drawTicks(pen, model.clock, scale, scale.foot);
  pen.save();
  pen.beginPath();
  pen.rect(LABEL_PX, 0, width, scale.foot);
  pen.clip();
  const painters = { blocks: drawBlocks, area: drawCurve, range: drawCurve, line: drawLine, dashes: drawLine, marks: drawMarks };
  for (const item of model.items) painters[item.kind]?.(pen, item, scale);
  for (const item of model.items) if (item.name) drawNames(pen, item, scale);
  pen.restore();
  drawLabels(pen, model, scale);
  return scale;
}

export function drawLegend(parent, entries) {
  parent.replaceChildren();
  for (const entry of entries) {
    const item = element("span", "", parent);
    const swatch = element("i", entry.hatched ? "af-hatched" : `af-${entry.kind ?? "block"}`, item);
    swatch.style.backgroundColor = entry.colour in AS_TEXT ? "currentColor" : entry.colour;
    swatch.style.opacity = AS_TEXT[entry.colour] ?? 1;
    item.append(entry.name);
  }
}
