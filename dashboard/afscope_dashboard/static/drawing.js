// What the timeline and the strips share. Python puts this before each component's own script.

const GREY = "#7488A6";
const MARK = "#8F5FE8";
// What an edit changed, and how faint the recording is behind it.
const CHANGE = "#0B8F9E";
const BEHIND = 0.25;
// These two of the palette stand for the colour of text, which depends on the theme.
const AS_TEXT = { "#1D2733": 1, "#5B5F66": 0.7 };

function unpack(text, Type) {
  const bytes = atob(text);
  const array = new Uint8Array(bytes.length);
  for (let index = 0; index < bytes.length; index++) array[index] = bytes.charCodeAt(index);
  return new Type(array.buffer);
}

function element(tag, className, parent, text) {
  const made = parent.appendChild(document.createElement(tag));
  made.className = className;
  if (text !== undefined) made.textContent = text;
  return made;
}

function button(parent, text, onClick, className = "") {
  const made = element("button", `af-button ${className}`, parent, text);
  made.onclick = onClick;
  return made;
}

// Text from Python is a list of [words, bold], and is never taken as HTML.
function writeWords(parent, words) {
  parent.replaceChildren();
  for (const [text, bold] of words) element(bold ? "strong" : "span", "", parent, text);
}

// A cleared canvas of this size in CSS pixels, with the page's ink and font. An `SvgPen` can stand in for one.
function prepare(canvas, width, height) {
  if (canvas.penFor) return canvas.penFor(width, height);
  const ratio = devicePixelRatio;
  if (canvas.width !== Math.round(width * ratio) || canvas.height !== Math.round(height * ratio)) {
    Object.assign(canvas, { width: Math.round(width * ratio), height: Math.round(height * ratio) });
    Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  }
  const pen = canvas.getContext("2d");
  const { color, fontFamily } = getComputedStyle(canvas);
  pen.setTransform(ratio, 0, 0, ratio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.textBaseline = "middle";
  pen.use = (colour, opacity = 1) => {
    pen.fillStyle = pen.strokeStyle = colour in AS_TEXT || !colour ? color : colour;
    pen.globalAlpha = opacity * (AS_TEXT[colour] ?? 1);
  };
  pen.shape = (path) => pen.fill(new Path2D(path));
  pen.outline = (path) => pen.stroke(new Path2D(path));
  pen.write = (text, x, y, align = "left", size = 11, bold = false) => {
    pen.font = `${bold ? 600 : 400} ${size}px ${fontFamily}`;
    pen.textAlign = align;
    pen.fillText(text, x, y);
  };
  return pen;
}

// A component's own element, made once. Its script runs again whenever its data changes.
function mount(parent, className, build) {
  let root = parent.querySelector(`:scope > .${className}`);
  if (!root) {
    root = element("div", className, parent);
    root.parts = build(root);
    let width = root.clientWidth;
    new ResizeObserver(() => width !== (width = root.clientWidth) && root.parts.draw()).observe(root);
    // A change of theme shows as a change of the inherited colour.
    root.addEventListener("transitionend", (event) => event.target === root && root.parts.draw());
    document.fonts.ready.then(() => root.parts.draw());
  }
  return root.parts;
}

// Listens on the document for as long as an element is on the page.
function listenWhileShown(root, type, handler) {
  const listener = (event) => (root.isConnected ? handler(event) : document.removeEventListener(type, listener));
  document.addEventListener(type, listener);
}

function isShortcut(event) {
  const busy = event.target.closest?.("input, textarea, [role=slider], [role=tab], [role=menu], [role=dialog]");
  return !busy && !event.ctrlKey && !event.metaKey && !event.altKey;
}

const BOX_S = 0.2;
const NO_SAMPLE = -32768;

// ECG on square boxes, as `strip_data` describes it, no higher than `tallest` pixels.
// An `edited` strip is drawn over the recorded one, with signs of what changed.
function drawStrip(canvas, recorded, room, tallest, edited) {
  const strip = edited ?? recorded;
  const columns = strip.seconds / BOX_S;
  const box = Math.min((room - 2) / columns, (tallest - 20) / strip.boxes);
  if (!(box > 0)) return;
  const [width, height] = [box * columns, box * strip.boxes];
  const pen = prepare(canvas, Math.ceil(width + 2), Math.ceil(height + 20));
  const x = (seconds) => 1 + (seconds / BOX_S) * box;
  pen.use("rgba(214,120,120,0.3)");
  for (let column = 0; column <= columns + 0.01; column++) pen.fillRect(0.5 + column * box, 1, column % 5 ? 0.8 : 1.6, height);
  for (let row = 0; row <= strip.boxes; row++) pen.fillRect(1, 0.6 + row * box, width, 0.8);

  const trace = ({ heights: packed, first, last }, opacity) => {
    const heights = unpack(packed, Int16Array);
    const step = (last - first) / Math.max(heights.length - 1, 1);
    pen.beginPath();
    heights.forEach((value, index) => {
      if (value === NO_SAMPLE) return;
      const point = [x(first + index * step), 1 + height - (value / 1000) * box];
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
    pen.use(CHANGE, 0.1);
    for (const [from, to] of edited.quietened) pen.fillRect(x(from), 1, x(to) - x(from), height);
    trace(recorded, BEHIND);
  }
  trace(strip, 1);
  pen.restore();

  const top = Math.max(0.45 * box, 6);
  pen.use(GREY);
  for (const at of strip.triangles) pen.shape(`M${x(at) - 4} ${top - 3}h8l-4 7z`);
  strip.beats.slice(1).forEach((at, index) => {
    const before = strip.beats[index];
    if (x(at) - x(before) > 24) pen.write(Math.round(1000 * (at - before)), x((at + before) / 2), top + 1, "center");
  });
  pen.use(MARK);
  for (const [at, letter] of strip.letters) pen.write(letter, x(at), top + 1, "center", 11, true);
  pen.use(null, 0.85);
  for (const [at, text] of recorded.times) pen.write(text, x(at), height + 12);
  if (edited) {
    pen.use(CHANGE);
    // A beat that was taken out may lie anywhere among the others, so it has a line of its own.
    for (const [at, sign] of edited.signs) pen.write(sign, x(at), height - (sign === "−" ? 17 : 6), "center", 13, true);
    // On the canvas, so that a saved picture says it too.
    pen.write("Not a recording", width, height + 12, "right", 11, true);
  }
  Object.assign(canvas, { role: "img", ariaLabel: `${edited ? "Edited " : ""}ECG from ${recorded.times[0][1]}` });
}

const LONGEST_MS = 3000;

// Each interval at the beat that ends it, as `intervals_data` describes them. One beyond the axis sits on its edge.
// `edited` intervals, whose times count from the shaded window, are drawn over the recorded ones.
function drawIntervals(canvas, data, width, height, { chosen = -1, withAxes = true, edited } = {}) {
  if (!(width > 0)) return;
  const pen = prepare(canvas, width, height);
  const pointsOf = ({ times, ms, changed }, first = 0) => {
    const [lengths, isChanged] = [unpack(ms, Float32Array), unpack(changed ?? "", Uint8Array)];
    return Array.from(unpack(times, Float32Array), (at, index) => ({ at: first + at, ms: lengths[index], changed: isChanged[index] }));
  };
  const recorded = pointsOf(data);
  const points = edited ? pointsOf(edited, data.shaded[0]).filter(({ at }) => at >= 0 && at <= data.seconds) : recorded;
  const [left, bottom] = withAxes ? [56, height - 16] : [0, height - 1];
  const highest = Math.min(LONGEST_MS, 1.05 * Math.max(1300, ...recorded.map(({ ms }) => (ms <= LONGEST_MS ? ms : 0))));
  const x = (seconds) => left + Math.min(Math.max(seconds / data.seconds, 0), 1) * (width - left - 2);
  const y = (ms) => bottom - ((Math.min(Math.max(ms, 200), highest) - 200) / (highest - 200)) * (bottom - 4);
  pen.use(GREY, 0.16);
  pen.fillRect(x(data.shaded[0]), 0, x(data.shaded[1]) - x(data.shaded[0]), bottom);
  data.strips.forEach(([from, to], index) => {
    if (index !== chosen && !withAxes) return;
    pen.use(index === chosen ? "#D67878" : GREY);
    pen.fillRect(x(from), bottom - 3, Math.max(x(to) - x(from), 5), 4);
  });
  for (let ms = 500; ms < highest; ms += highest > 2000 ? 1000 : 500) {
    pen.use(GREY, 0.3);
    pen.fillRect(left, y(ms), width - left, 0.7);
    pen.use(null, 0.85);
    if (withAxes) pen.write(`${ms} ms`, left - 5, y(ms), "right");
  }
  if (withAxes) for (const [at, text] of data.ticks) if (x(at) < width - 25) pen.write(text, x(at), height - 6, "center");

  const isCloud = recorded.length > 600;
  const dot = isCloud ? 1.5 : 3;
  const trace = (some, opacity) => {
    pen.use(GREY, 0.6 * opacity);
    pen.beginPath();
    if (!isCloud) for (const { at, ms } of some) pen.lineTo(x(at), y(ms));
    pen.stroke();
    for (const { at, ms, changed } of some) {
      pen.use(changed ? CHANGE : null, opacity);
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
  pen.use(MARK, edited ? BEHIND : 1);
  for (const [at, letter] of data.letters) {
    const beat = recorded.find((point) => Math.abs(point.at - at) <= 0.15);
    pen.write(letter, x(at), Math.min(beat ? y(beat.ms) + 9 : bottom, bottom - 4), "center", 10, true);
  }
  Object.assign(canvas, { role: "img", ariaLabel: `${edited ? "Edited intervals" : "Intervals"} between beats` });
}
