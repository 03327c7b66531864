// The timeline. Zooming, panning and hovering happen here, with no trip to the server.
// On the Day page it also owns the address's `t`, `from`, `to` and `lanes`, and tells the close-up which moment to show.

import { WINDOW_S } from "afscope.core.grid";
import { SAME_TIME_S } from "afscope.core.tolerances";
import { LABEL_PX, TOP_PX } from "afscope.figures.lanes";
import { button, element, isShortcut, listenWhileShown, mount, prepare, writeWords } from "./drawing.js";
import { clockText, countUpTo, drawLanes, drawLegend, tipLines, unpackLanes, unpackTimes } from "./lanes.js";
import { fileButtons, lanesSvg, saveSvg } from "./svg_file.js";

const NARROWEST_S = 30;
const DRAG_FROM_PX = 6;
const SNAP_PX = 3;
const toMs = (time) => Math.round(time * 1000) / 1000;

class Timeline {
  constructor(root) {
    this.root = root;
    this.head = element("div", "af-row", root);
    this.about = element("div", "af-caption af-title", this.head);
    const plot = element("div", "af-plot", root);
    this.canvas = element("canvas", "", plot);
    [this.cursor, this.spike, this.shade, this.tip] = ["cursor", "spike", "shade", "tip"].map((name) =>
      Object.assign(element("div", `af-${name}`, plot), { hidden: true }),
    );
    this.legend = element("div", "af-legend", root);
    this.foot = element("div", "af-row", root);
    this.how = element("div", "af-caption af-how af-title", this.foot);
    fileButtons(this.foot, "timeline", (format) => this.save(format));
    this.edges = element("label", "af-caption", this.head);
    this.withEdges = Object.assign(element("input", "", this.edges), { type: "checkbox", onchange: () => this.announce() });
    this.edges.append(" Edges too");
    this.edges.title = "Also stop at the edges of true episodes, where a call starts early or ends late";
    this.previous = button(this.head, "‹ Previous", () => this.stepError(-1));
    this.next = button(this.head, "", () => this.stepError(1));
    this.whole = button(this.head, "Zoom out", () => this.zoom(0, this.model.duration));
    this.listen();
  }

  load(data) {
    // Other rules on the same recording leave the zoom as it is.
    const span = data.recording && data.recording === this.model?.recording ? [this.from, this.to] : [0, data.duration];
    if (this.model?.key !== data.key) {
      this.model = unpackLanes(data);
      drawLegend(this.legend, data.legend);
    }
    this.day = data.day;
    this.head.hidden = this.foot.hidden = !this.day;
    [this.from, this.to, this.chosen] = this.day ? this.readAddress() : [...span, null];
    Object.assign(this.canvas, { role: "img", ariaLabel: this.day?.alternative ?? "Timeline of calls, reference and context" });
    if (this.day) {
      this.calls = { starts: unpackTimes(this.day.calls[0]), ends: unpackTimes(this.day.calls[1]) };
      writeWords(this.about, this.day.about);
      this.how.textContent = this.day.how;
      this.next.textContent = `Next ${this.day.noun} ›`;
      this.edges.hidden = !this.day.edges.length;
      // A slider is what a screen reader knows as a thing with a place that arrow keys move.
      Object.assign(this.canvas, { role: "slider", tabIndex: 0, ariaValueMin: 0, ariaValueMax: this.model.duration });
      window.afscopeDay = this;
    }
    this.draw();
    if (!this.day) return;
    this.writeAddress();
    this.announce();
  }

  // Until a moment is chosen, the page is on the day's most telling one, which the address leaves unsaid.
  get at() {
    return this.chosen ?? this.day?.opening.at ?? null;
  }

  announce() {
    this.placeCursor();
    const words = [clockText(this.model.clock, this.at), ...tipLines(this.model, this.at, WINDOW_S)];
    Object.assign(this.canvas, { ariaValueNow: this.at, ariaValueText: words.join(", ") });
    document.dispatchEvent(new Event("afscope-moment"));
  }

  save(format) {
    saveSvg(lanesSvg(this.model, this.from, this.to, this.day.footnote), `timeline ${this.day.name}`, format);
  }

  readAddress() {
    const query = new URLSearchParams(location.search);
    const seconds = (name, latest) => Math.min(Math.max(parseFloat(query.get(name)), 0), latest);
    const [from, to, at] = [seconds("from", this.model.duration), seconds("to", this.model.duration), seconds("t", this.model.duration - SAME_TIME_S)];
    return [...(to > from ? [from, to] : [0, this.model.duration]), Number.isNaN(at) ? null : toMs(at)];
  }

  writeAddress() {
    const query = new URLSearchParams(location.search);
    const zoomed = !this.whole.disabled;
    const values = { t: this.chosen, lanes: this.day?.lanes ?? null, from: zoomed ? Math.round(this.from) : null, to: zoomed ? Math.round(this.to) : null };
    for (const [name, value] of Object.entries(values)) value === null ? query.delete(name) : query.set(name, value);
    if (this.day && this.root.isConnected) history.replaceState(history.state, "", `?${query}`);
  }

  draw() {
    if (!this.model) return;
    this.scale = drawLanes((...size) => prepare(this.canvas, ...size), this.model, this.root.clientWidth, this.from, this.to);
    Object.assign(this.canvas.dataset, { from: this.from, to: this.to });
    this.whole.disabled = this.to - this.from >= this.model.duration;
    this.placeCursor();
  }

  placeCursor() {
    this.place(this.cursor, this.at !== null && this.at >= this.from && this.at <= this.to && this.scale.x(this.at));
    this.previous.disabled = !this.errorsBeside(-1).length;
    this.next.disabled = !this.errorsBeside(1).length;
  }

  place(line, x, width) {
    line.hidden = x === false;
    Object.assign(line.style, { left: `${x}px`, top: `${TOP_PX}px`, height: `${this.scale.foot - TOP_PX}px` });
    if (width !== undefined) line.style.width = `${width}px`;
  }

  zoom(from, to) {
    const length = Math.min(Math.max(to - from, NARROWEST_S), this.model.duration);
    this.from = Math.min(Math.max((from + to - length) / 2, 0), this.model.duration - length);
    this.to = this.from + length;
    this.draw();
    // Browsers limit how often the address may change, and a pan would pass that.
    clearTimeout(this.addressTimer);
    this.addressTimer = setTimeout(() => this.writeAddress(), 50);
  }

  zoomAround(time, factor) {
    this.zoom(time - (time - this.from) * factor, time + (this.to - time) * factor);
  }

  visit(time) {
    if (!this.day || !(time >= 0 && time < this.model.duration)) return;
    this.chosen = toMs(time);
    const half = (this.to - this.from) / 2;
    if (time < this.from || time >= this.to) this.zoom(time - half, time + half);
    this.writeAddress();
    this.announce();
  }

  // The errors to one side, the nearest first.
  errorsBeside(direction) {
    const stops = this.day ? [...this.day.stops, ...(this.withEdges.checked ? this.day.edges : [])].sort((a, b) => a - b) : [];
    if (direction < 0) return stops.filter((time) => time < this.at - SAME_TIME_S).reverse();
    const later = stops.filter((time) => time > this.at + SAME_TIME_S);
    // The page may open on the day's last error, and "Next" then goes round to the first.
    return later.length || this.chosen !== null ? later : stops;
  }

  windowsBeside(direction) {
    return [1, 2].map((count) => toMs(this.at + count * direction * WINDOW_S)).filter((time) => time >= 0 && time < this.model.duration);
  }

  stepError(direction) {
    this.step(() => this.errorsBeside(direction));
  }

  stepTime(direction) {
    this.step(() => this.windowsBeside(direction));
  }

  step(course) {
    this.course = course;
    this.visit(course()[0]);
  }

  // Where the visitor will be next, if they go on as they last did.
  ahead() {
    return this.course?.().slice(0, 4) ?? this.errorsBeside(1).slice(0, 2);
  }

  // Wherever a few steps can lead.
  nearby() {
    const errors = [...this.errorsBeside(1).slice(0, 4), ...this.errorsBeside(-1).slice(0, 2)];
    return [...errors, ...this.windowsBeside(1), ...this.windowsBeside(-1)];
  }

  // On a whole day a pixel is minutes wide, so a click beside a detection means that detection.
  snap(time) {
    const reach = (SNAP_PX * (this.to - this.from)) / this.scale.width;
    const { starts, ends } = this.calls;
    const after = countUpTo(starts, time);
    const inside = [after - 1, after]
      .filter((index) => index in starts)
      .map((index) => Math.min(Math.max(time, starts[index]), Math.max(ends[index] - 1, starts[index])))
      .filter((near) => Math.abs(near - time) <= reach + 1)
      .sort((one, other) => Math.abs(one - time) - Math.abs(other - time));
    return inside.length ? Math.ceil(inside[0] * 10 + 0.1) / 10 : Math.min(Math.floor(time), this.model.duration - 1);
  }

  hover(x, y) {
    const inside = x >= LABEL_PX && x <= LABEL_PX + this.scale.width && y < this.scale.foot && !this.press;
    this.place(this.spike, inside && x);
    this.tip.hidden = !inside;
    this.canvas.style.cursor = y < this.scale.foot ? "crosshair" : "grab";
    if (!inside) return;
    const time = this.scale.time(x);
    const lines = tipLines(this.model, time, (6 * (this.to - this.from)) / this.scale.width);
    writeWords(this.tip, [[clockText(this.model.clock, time), true], ...lines.map((line) => [line, false])]);
    const flipped = x > LABEL_PX + this.scale.width - 180;
    Object.assign(this.tip.style, { left: `${x}px`, top: `${y}px`, translate: flipped ? "calc(-100% - 12px) -50%" : "12px -50%" });
  }

  listen() {
    const canvas = this.canvas;
    canvas.onpointerdown = ({ button: which, offsetX, offsetY, shiftKey, pointerId }) => {
      if (which !== 0 || offsetX < LABEL_PX) return;
      canvas.setPointerCapture(pointerId);
      this.press = { x: offsetX, from: this.from, to: this.to, pans: shiftKey || offsetY > this.scale.foot };
    };
    canvas.onpointermove = ({ offsetX, offsetY }) => {
      const press = this.press;
      this.hover(offsetX, offsetY);
      if (press?.pans) {
        const moved = ((press.x - offsetX) / this.scale.width) * (press.to - press.from);
        this.zoom(press.from + moved, press.to + moved);
      } else if (press) {
        const x = this.scale.x(this.scale.time(offsetX));
        this.place(this.shade, Math.min(press.x, x), Math.abs(press.x - x));
      }
    };
    canvas.onpointerup = ({ offsetX }) => {
      const press = this.press;
      canvas.onpointercancel();
      if (!press || press.pans) return;
      const times = [this.scale.time(press.x), this.scale.time(offsetX)];
      if (Math.abs(offsetX - press.x) >= DRAG_FROM_PX) this.zoom(Math.min(...times), Math.max(...times));
      else if (this.day) this.visit(this.snap(times[1]));
    };
    canvas.onpointercancel = () => {
      this.press = null;
      this.shade.hidden = true;
    };
    canvas.onpointerleave = () => this.hover(-1, 0);
    canvas.ondblclick = () => !this.day && this.zoom(0, this.model.duration);
    canvas.addEventListener("wheel", (event) => this.onWheel(event), { passive: false });
    listenWhileShown(this.root, "keydown", (event) => this.onKey(event));
  }

  // A plain turn of the wheel is left to scroll the page.
  onWheel(event) {
    const sideways = event.shiftKey ? event.deltaX || event.deltaY : Math.abs(event.deltaX) > Math.abs(event.deltaY) && event.deltaX;
    const moved = (sideways / this.scale.width) * (this.to - this.from);
    if (event.ctrlKey) this.zoomAround(this.scale.time(event.offsetX), Math.exp(event.deltaY / 300));
    else if (sideways) this.zoom(this.from + moved, this.to + moved);
    else return;
    event.preventDefault();
  }

  onKey(event) {
    const ours = [this.canvas, this.withEdges].includes(event.target) && !event.ctrlKey && !event.metaKey && !event.altKey;
    if (!this.day || !(ours || isShortcut(event))) return;
    const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    const factor = { "+": 0.5, "=": 0.5, "-": 2 }[event.key];
    if (direction) event.shiftKey ? this.stepError(direction) : this.stepTime(direction);
    else if (factor) this.zoomAround(this.cursor.hidden ? (this.from + this.to) / 2 : this.at, factor);
    else return;
    event.preventDefault();
  }
}

export default function ({ data, parentElement }) {
  mount(parentElement, "af-timeline", (root) => new Timeline(root)).load(data);
}
