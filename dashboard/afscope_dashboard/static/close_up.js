// The Day page's moment: its strip, intervals and reasons. Those of the next moments are fetched while this one is read.

import { WINDOW_S } from "afscope.core.grid";
import { button, element, listenWhileShown, mount, writeWords } from "./drawing.js";
import { drawIntervals, drawStrip } from "./ecg.js";
import { tickLater } from "./polling.js";
import { Reasons } from "./reasons.js";
import { FILE_WIDTH, LEGEND_ROW, SvgPen, fileButtons, saveSvg } from "./svg_file.js";

// What only lies ahead is asked for without haste, and less often the longer it takes.
const [AHEAD_MS, LEAST_MS, MOST_MS, PATIENCE, NO_REPLY_MS] = [150, 20, 1000, 0.2, 3000];
const MOST_KEPT = 200;
const [STRIP_PX, NEAR_PX, AROUND_PX] = [170, 130, 80];
// Cards by their time, and reasons by their question.
const kept = (window.afscopeMoments ??= new Map());
const keyOf = (source, ...what) => JSON.stringify([source, ...what]);

class CloseUp {
  constructor(root) {
    this.root = root;
    const head = element("div", "af-top", root);
    this.why = element("strong", "af-title", head);
    const steps = element("div", "af-steps", head);
    this.title = element("div", "af-verdict", root);
    fileButtons(steps, "strip", (format) => this.save(format));
    button(steps, `← ${WINDOW_S} s`, () => window.afscopeDay.stepTime(-1), "af-quiet");
    button(steps, `${WINDOW_S} s →`, () => window.afscopeDay.stepTime(1), "af-quiet");
    this.near = element("canvas", "af-ecg", root);
    this.caption = element("div", "af-caption", root);
    this.around = element("canvas", "af-around", root);
    this.reasons = new Reasons(element("div", "af-reasons", root), () => this.follow(), () => this.drawCard());
    listenWhileShown(root, "afscope-moment", () => this.follow());
  }

  load(data, send) {
    const keep = (key, value) => kept.has(key) || kept.set(key, value);
    for (const card of data.cards) keep(keyOf(data.source, card.at), card);
    for (const reasons of data.reasons) keep(keyOf(data.source, ...reasons.question), reasons);
    for (const key of [...kept.keys()].slice(0, -MOST_KEPT)) kept.delete(key);
    if (data.detector !== this.data?.detector) this.reasons.kind = "";
    Object.assign(this, { data, send });
    this.follow();
  }

  draw() {
    this.drawCard();
    this.reasons.draw();
  }

  drawCard() {
    if (!this.card) return;
    const { title, strip, near, around, caption } = this.card;
    const edited = (this.edited = this.reasons.edited());
    writeWords(this.title, title);
    const edits = edited && [["Edited by afscope, and not a recording. ", true], [`The original is faint behind it. ${edited.key}`, false]];
    writeWords(this.caption, edits ?? [[caption, false]]);
    this.near.hidden = !strip && !near;
    this.around.hidden = !around;
    this.drawTraces(this.near, this.around, this.root.clientWidth);
  }

  drawTraces(upper, lower, width) {
    const { card: { strip, near, around }, edited } = this;
    if (strip) drawStrip(upper, strip, width, STRIP_PX, edited?.strip);
    else if (near) drawIntervals(upper, near, width, NEAR_PX, { edited: edited?.intervals });
    if (around) drawIntervals(lower, around, width, AROUND_PX, { edited: edited?.intervals });
  }

  save(format) {
    const [pen, { day }] = [new SvgPen(), window.afscopeDay];
    this.drawTraces(pen, pen, FILE_WIDTH);
    const lines = [this.caption, this.title].flatMap(({ textContent }) => textContent.match(/\S.{0,190}(?=\s|$)/g) ?? []);
    pen.penFor(FILE_WIDTH, (lines.length + 1) * LEGEND_ROW).use();
    [...lines, day.footnote].forEach((line, index) => pen.write(line, 0, (index + 0.5) * LEGEND_ROW, "left", 10));
    saveSvg(pen.svg(FILE_WIDTH + 20, pen.depth), `strip ${day.name} ${this.card.title[0][0]}`, format);
  }

  find(...what) {
    return kept.get(keyOf(this.data.source, ...what));
  }

  question(time) {
    return [time, this.reasons.kind, this.reasons.wholeCall];
  }

  follow() {
    const day = window.afscopeDay;
    if (!day?.root.isConnected || day.day.source !== this.data.source) return;
    const card = this.find(day.at);
    const reasons = card && this.find(...this.question(day.at));
    const isNew = card && card !== this.card;
    this.card = card ?? this.card;
    this.root.closest(".st-key-moment").toggleAttribute("data-shown", Boolean(this.card));
    this.root.toggleAttribute("data-waiting", !card);
    this.why.textContent = (day.at === day.day.opening.at && day.day.opening.why) || "Up close";
    this.reasons.root.hidden = !this.data.detector;
    this.reasons.follow(reasons, this.data.progress);
    if (isNew || this.edited !== this.reasons.edited()) this.drawCard();
    if (card) this.root.dataset.at = day.at;
    this.root.dataset.explained = reasons ? day.at : "";
    if (isNew && day.chosen !== null) this.near.scrollIntoView({ block: "nearest" });
    this.ask(day, !card || (this.data.detector && !reasons));
  }

  // What is in view comes first and alone.
  ask(day, isUrgent) {
    const near = isUrgent ? [day.at] : day.nearby();
    const cards = near.filter((time) => !this.find(time));
    const explained = this.data.detector ? [day.at, ...day.ahead()] : [];
    const reasons = explained.map((time) => this.question(time)).filter((question) => !this.find(...question));
    const asked = { source: this.data.source, at: day.at, cards, reasons };
    const lacks = this.root.toggleAttribute("data-fetching", cards.length + reasons.length > 0);
    if (!lacks) return clearTimeout(this.root.timer);
    const isNew = this.lacking !== (this.lacking = JSON.stringify([asked.source, cards, reasons[0]]));
    if (isNew) this.since = performance.now();
    const send = () => {
      this.send("asked", { ...asked, turn: performance.now() });
      tickLater(this.root, NO_REPLY_MS, send);
    };
    const patientMs = Math.min(Math.max(PATIENCE * (performance.now() - this.since), isUrgent ? LEAST_MS : AHEAD_MS), MOST_MS);
    // A visitor's own step is no tick, and is never held back.
    isNew && isUrgent && this.at !== day.at ? send() : tickLater(this.root, patientMs, send);
    this.at = day.at;
  }
}

export default function ({ data, parentElement, setStateValue }) {
  mount(parentElement, "af-close-up", (root) => new CloseUp(root)).load(data, setStateValue);
}
