// A moment's reasons, as `reasons_at` describes them: a waterfall whose groups open, or a switch for each edit.

import { CONTEXT } from "afscope.figures.style";
import { button, element, prepare, writeWords } from "./drawing.js";
import { clockText } from "./lanes.js";
import { SvgPen, fileButtons, saveSvg } from "./svg_file.js";

const [ROW_PX, FOOT_PX, HEAD_PX, CHART_FILE_PX] = [17, 18, 9, 640];
// The scale of the edits reaches at least this far, so that a small value looks small.
const LEAST_REACH = 0.5;

// A row is a `label`, and an arrow from `start` to `end` or else a dot, with its `text`. Returns the height.
function drawArrows(penFor, { rows, span: [low, high], ticks }, width) {
  const foot = rows.length * ROW_PX;
  const pen = penFor(width, foot + FOOT_PX);
  const left = Math.min(0.6 * width, 14 + Math.max(...rows.map((row) => row.label.length * (row.is_feature ? 5.6 : 6.8))));
  const x = (value) => left + ((value - low) / (high - low)) * (width - left - 2);
  let written = -Infinity;
  for (const [value, text] of ticks.filter(([value]) => value >= low && x(value) < width - 18)) {
    pen.use(CONTEXT, 0.25);
    pen.fillRect(x(value), 0, 1, foot);
    pen.use(null, 0.85);
    if (x(value) - written > 34) pen.write(text, (written = x(value)), foot + 10, "center");
  }
  rows.forEach(({ label, start, end, text, colour, is_feature: isFeature }, index) => {
    const [from, tip, y, half] = [x(start), x(end ?? start), (index + 0.5) * ROW_PX, isFeature ? 4 : 6];
    const neck = tip - Math.sign(tip - from) * Math.min(Math.abs(tip - from), HEAD_PX);
    pen.use(CONTEXT);
    if (index && !isFeature) pen.fillRect(from - 0.4, y - ROW_PX + half, 0.8, ROW_PX);
    pen.use(colour ?? CONTEXT, isFeature ? 0.6 : 1);
    pen.shape(colour ? `M${from} ${y - half}H${neck}L${tip} ${y}L${neck} ${y + half}H${from}z` : `M${from - 4} ${y}a4 4 0 1 0 8 0a4 4 0 1 0-8 0`);
    pen.use(null, 0.9);
    pen.write(text, Math.max(from, tip) + 7, y);
    pen.write(label, left - 8, y, "right", 11, !isFeature && index + Boolean(colour) > 0);
  });
  return foot + FOOT_PX;
}

export class Reasons {
  // `onChoice` is called when other reasons are wanted, and `onEdit` when the strip must be drawn again.
  constructor(root, onChoice, onEdit) {
    Object.assign(this, { root, onChoice, onEdit, kind: "", wholeCall: false, opened: null, on: new Set() });
    const head = element("div", "af-row", root);
    this.title = element("abbr", "af-title af-kind", head);
    this.files = fileButtons(head, "reasons", (format) => this.save(format));
    this.kinds = Object.assign(element("div", "af-kinds", head), { role: "group", ariaLabel: "Kind of SHAP" });
    this.progress = Object.assign(element("progress", "", root), { ariaLabel: "Working out the reasons" });
    this.body = element("div", "af-answer", root);
    this.sentence = element("div", "af-sentence", this.body);
    this.problem = element("div", "af-problem", this.body);
    this.waterfall = element("div", "af-plot af-waterfall", this.body);
    this.canvas = Object.assign(element("canvas", "", this.waterfall), { role: "img" });
    this.groups = element("div", "", this.waterfall);
    this.switches = element("div", "af-switches", this.body);
    this.score = Object.assign(element("div", "af-score", this.body), { role: "status" });
    this.call = element("label", "af-caption", this.body);
    const box = Object.assign(element("input", "", this.call), { type: "checkbox", onchange: () => this.choose({ wholeCall: box.checked }) });
    this.callText = element("span", "", this.call);
    this.notes = element("div", "af-caption af-notes", this.body);
    this.command = element("div", "af-caption af-notes af-command", this.body);
    this.show({ title: "Working out the reasons", notes: [] });
  }

  choose(choice) {
    Object.assign(this, choice);
    this.onChoice();
  }

  // While the wanted reasons are on their way, the earlier ones fade, and their switches go off.
  follow(reasons, share) {
    if (reasons !== this.reasons) this.on.clear();
    this.body.inert = !reasons;
    this.progress.hidden = Boolean(reasons);
    share ? (this.progress.value = share) : this.progress.removeAttribute("value");
    if (reasons && reasons !== this.reasons) this.show(reasons);
    for (const choice of this.kinds.children) choice.ariaPressed = choice.textContent === (reasons?.kind ?? this.kind);
    this.drawScore();
  }

  show(reasons) {
    const { title = "Why", help = "", kinds = [], sentence = "", error = "", call = "", command, notes, waterfall, edits } = (this.reasons = reasons);
    Object.assign(this.title, { textContent: title, title: help.replaceAll("**", "") });
    // The buttons stay if they can, and so does the focus.
    if (this.kinds.textContent !== kinds.join("")) {
      this.kinds.replaceChildren();
      for (const kind of kinds) button(this.kinds, kind, () => this.choose({ kind }));
    }
    this.sentence.textContent = this.canvas.ariaLabel = sentence;
    this.problem.textContent = error;
    this.callText.textContent = ` ${call}`;
    this.notes.textContent = notes.join(" ");
    writeWords(this.command, (command ?? []).map((text) => [text, false]));
    [this.call.hidden, this.command.hidden, this.waterfall.hidden, this.score.hidden] = [!call, !command, !waterfall, !edits];
    for (const file of this.files) file.hidden = !waterfall && !edits;
    this.switches.replaceChildren();
    if (edits) this.buildSwitches(edits);
    this.draw();
  }

  // A group stays open from one moment to the next, so that its features can be followed.
  arrows() {
    const { waterfall, edits } = this.reasons;
    if (waterfall) return { ...waterfall, rows: waterfall.rows.filter((row) => !row.is_feature || row.group === this.opened) };
    const rows = edits.switches.map(({ name, shap, text }) => ({ label: name, start: 0, end: shap, text, colour: edits.colours[shap > 0 ? "for" : "against"] }));
    const values = rows.map(({ end }) => end);
    const span = [Math.min(0, ...values), Math.max(LEAST_REACH, ...values)];
    return { rows, span: [span[0], 1.15 * span[1]], ticks: [-0.5, 0, 0.5, 1].map((value) => [value, `${100 * value} points`]) };
  }

  draw() {
    if (!this.reasons.waterfall) return;
    const arrows = this.arrows();
    drawArrows((...size) => prepare(this.canvas, ...size), arrows, this.root.clientWidth);
    this.groups.replaceChildren();
    // A small group's arrow is a pixel wide, so its whole row takes the click.
    arrows.rows.forEach(({ label, text, group, tip, is_feature: isFeature }, index) => {
      if (!group) return;
      const row = button(this.groups, "", () => this.open(group), "af-group");
      Object.assign(row, { title: tip, ariaLabel: `${label}, ${text}`, ariaExpanded: isFeature ? null : group === this.opened }).dataset.group = group;
      Object.assign(row.style, { top: `${index * ROW_PX}px`, height: `${ROW_PX}px` });
    });
  }

  open(group) {
    this.opened = group === this.opened ? null : group;
    this.draw();
    [...this.groups.children].find((row) => row.dataset.group === group).focus();
  }

  save(format) {
    const [pen, { day, model, at }] = [new SvgPen(), window.afscopeDay];
    const foot = drawArrows(() => pen, this.arrows(), CHART_FILE_PX);
    const when = clockText(model.clock, at);
    const over = this.wholeCall && this.reasons.call;
    pen.write([this.reasons.title, over, when, day.footnote].filter(Boolean).join(" · "), 0, foot + 10, "left", 10);
    saveSvg(pen.svg(CHART_FILE_PX + 20, foot + 22), `reasons ${day.name} ${when}`, format);
  }

  // Every combination of the switches came with the data, so the server is not asked again.
  buildSwitches({ switches, colours }) {
    const values = switches.map(({ shap }) => shap);
    const [low, high] = [Math.min(0, ...values), Math.max(LEAST_REACH, ...values)];
    const percent = (value) => `${(100 * value) / (high - low)}%`;
    element("div", "af-caption", this.switches, "Take away");
    element("div", "af-caption af-adds", this.switches, "Adds to the score, in points");
    for (const { edit, name, remedy, idle, shap, text } of switches) {
      const toggle = button(this.switches, name, () => this.toggle(edit), "af-switch");
      Object.assign(toggle, { role: "switch", disabled: idle, title: remedy }).dataset.edit = edit;
      element("div", "af-value", this.switches, idle ? "" : text);
      const track = element("div", idle ? "af-caption" : "af-track", this.switches, idle ? "none here" : undefined);
      if (idle || !shap) continue;
      const side = shap > 0 ? "for" : "against";
      Object.assign(element("div", `af-arrow af-${side}`, track).style, {
        marginLeft: percent(Math.min(shap, 0) - low),
        width: percent(Math.abs(shap)),
        background: colours[side],
      });
    }
  }

  toggle(edit) {
    if (!this.on.delete(edit)) this.on.add(edit);
    this.drawScore();
    this.onEdit();
  }

  // The score and the trace under the switches that are on.
  view() {
    const { switches, views } = this.reasons.edits;
    return views[switches.map(({ edit }) => edit).filter((edit) => this.on.has(edit)).join(" ")];
  }

  edited() {
    return this.on.size ? this.view() : null;
  }

  drawScore() {
    if (!this.reasons.edits) return;
    for (const toggle of this.switches.querySelectorAll(".af-switch")) toggle.ariaChecked = this.on.has(toggle.dataset.edit);
    const { name, score } = this.view();
    if (this.score.textContent !== `Score ${score} · ${name}`) writeWords(this.score, [[`Score ${score}`, true], [` · ${name}`, false]]);
  }
}
