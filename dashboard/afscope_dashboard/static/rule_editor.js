// The Rules page's controls: a row for each level of context, beside its figures. Only what changed is touched.

import { MOST_WINDOWS } from "afscope.rules.schema";
import { element, mount, writeWords } from "./drawing.js";
import { Edits, input, setText, showLastChange } from "./rule_tables.js";

const [LOWEST_SHIFT, HIGHEST_SHIFT, SHIFT_STEP] = [-5, 10, 0.25];

// As `threshold_text` in Python, for while a slider is being dragged.
function thresholdText(logOdds) {
  const score = 1 / (1 + Math.exp(-logOdds));
  const margin = 100 * Math.min(score, 1 - score);
  return `${(100 * score).toFixed(margin >= 5 ? 0 : Math.min(Math.ceil(Math.log10(5 / margin)), 6))} %`;
}

function showPair(cell, before, after) {
  const text = before === after ? before : `${before} → ${after}`;
  if (cell.textContent !== text) writeWords(cell, before === after ? [[text, false]] : [[`${before} → `, false], [after, true]]);
}

function slider(parent, label, attributes, onInput, onChange) {
  const made = input(parent, "range", label, attributes);
  made.onpointerdown = () => (made.dragged = true);
  made.onpointerup = made.onpointercancel = made.onblur = () => (made.dragged = false);
  made.oninput = onInput;
  made.onchange = () => onChange(made.valueAsNumber);
  return made;
}

class RuleEditor {
  edits = new Edits();
  opened = new Map();

  constructor(root) {
    this.root = root;
  }

  draw() {}

  load(data, setStateValue) {
    if (this.cookie !== data.cookie) document.cookie = `${(this.cookie = data.cookie)}; path=/; SameSite=Strict`;
    this.edits.connect(data.acknowledged, setStateValue);
    const layout = JSON.stringify([data.graded, data.columns, data.gates, data.groups.map((group) => [group.title, group.note, group.rows.map((row) => row.id)])]);
    if (layout !== this.layout) this.build(data);
    this.layout = layout;
    for (const row of data.groups.flatMap((group) => group.rows)) this.rows.get(row.id).show(row);
    for (const [name, value] of Object.entries(data.shaping)) this.rows.get(name).show(value);
    showLastChange(this.root, this.rows, data.last);
  }

  build(data) {
    this.root.replaceChildren();
    this.rows = new Map();
    const gateRem = Math.min(1.8 + 0.37 * Math.max(...data.gates.map(([, text]) => text.length)), 14);
    this.root.style.setProperty("--columns", `minmax(5rem, 1.15fr) 2.9rem ${data.graded ? "minmax(4rem, 1fr) 6.9rem" : ""} ${gateRem}rem repeat(${data.columns.length}, 7.3rem)`);
    const head = element("div", "af-line-up af-head", this.root);
    const thresholds = data.graded ? ["← sensitive, strict →", "Threshold"] : [];
    for (const text of ["", "Share of time", ...thresholds, data.graded ? "And" : "Do", ...data.columns]) element("span", "", head, text);
    for (const group of data.groups) {
      const parent = group.title ? this.section(group.title, group.open, group.note, group.rows.length) : this.root;
      for (const row of group.rows) this.rows.set(row.id, this.levelRow(parent, row, data));
    }
    const episodes = this.section("Episodes, whatever the context", false, "", true);
    this.secondsRow(episodes, "min_duration_s", "Shortest episode");
    this.secondsRow(episodes, "bridge_gap_s", "Bridge gaps up to");
    this.windowsRow(episodes);
    element("div", "af-caption af-section", this.root, data.note);
  }

  section(title, open, note, hasRows) {
    const made = element(hasRows ? "details" : "div", "", this.root);
    made.open = this.opened.get(title) ?? open;
    const heading = element(hasRows ? "summary" : "div", "af-section", made);
    writeWords(heading, [[title, true], [note, false]]);
    heading.onclick = () => this.opened.set(title, !made.open);
    return made;
  }

  levelRow(parent, { id, name, title, gates }, data) {
    const node = element("div", "af-line-up", parent);
    node.dataset.level = title;
    element("span", "af-name", node, name).title = name;
    const share = element("span", "", node);
    let range, threshold, base;
    const showThreshold = () => {
      showPair(threshold, thresholdText(0), thresholdText(base + range.valueAsNumber));
      range.setAttribute("aria-valuetext", thresholdText(base + range.valueAsNumber));
    };
    if (data.graded) {
      const reach = { min: LOWEST_SHIFT, max: HIGHEST_SHIFT, step: SHIFT_STEP };
      range = slider(node, title, reach, showThreshold, (value) => this.edits.send(id, "shift", value));
      threshold = element("span", "", node);
    }
    const gate = element("select", "", node);
    gate.setAttribute("aria-label", `${title}, calls`);
    for (const [value, text] of data.gates) if (gates || !["hold", "veto"].includes(value)) gate.add(new Option(text, value));
    gate.hidden = gate.length < 2;
    gate.onchange = () => this.edits.send(id, "gate", gate.value);
    const rates = data.columns.map(() => element("span", "", node));
    const show = (row) => {
      setText(share, row.share);
      if (range) {
        // A file may hold a shift between the slider's steps, or beyond its ends.
        range.min = Math.min(LOWEST_SHIFT, Math.floor(row.shift));
        this.edits.show(range, id, "value", row.shift);
        base = row.base + (Math.abs(range.valueAsNumber - row.shift) < SHIFT_STEP ? row.shift - range.valueAsNumber : 0);
        showThreshold();
      }
      this.edits.show(gate, id, "value", row.gate);
      gate.toggleAttribute("data-set", Boolean(gate.value));
      row.rates.forEach((pair, index) => showPair(rates[index], ...pair));
    };
    return { node, show };
  }

  secondsRow(parent, id, label) {
    const node = element("div", "af-shaping", parent);
    element("span", "af-name", node, label);
    const range = slider(node, label, { min: 0, step: 10 }, () => setText(text, `${range.value} s`), (value) => this.edits.send(id, "shaping", value));
    const text = element("span", "", node);
    const show = (seconds) => {
      range.max = Math.max(180, seconds);
      this.edits.show(range, id, "value", seconds);
      setText(text, `${Math.abs(range.valueAsNumber - seconds) < 10 ? seconds : range.value} s`);
    };
    this.rows.set(id, { node, show });
  }

  windowsRow(parent) {
    const node = element("div", "af-shaping", parent);
    element("span", "af-name", node, "AF in at least");
    const k = input(node, "number", "Windows with AF", { min: 1, max: MOST_WINDOWS });
    element("span", "", node, "of");
    const n = input(node, "number", "Windows in a row", { min: 1, max: MOST_WINDOWS });
    element("span", "", node, "windows in a row");
    k.onchange = n.onchange = ({ target }) => {
      target.value = Math.min(Math.max(Math.round(target.valueAsNumber) || 1, 1), MOST_WINDOWS);
      if (k.valueAsNumber > n.valueAsNumber) k.value = n.value = target.value;
      this.edits.send("k_of_n", "shaping", [k.valueAsNumber, n.valueAsNumber]);
    };
    const show = (pair) => [k, n].forEach((box, index) => this.edits.show(box, "k_of_n", "value", pair?.[index] ?? 1));
    this.rows.set("k_of_n", { node, show });
  }
}

export default function ({ data, parentElement, setStateValue }) {
  mount(parentElement, "af-rule-editor", (root) => new RuleEditor(root)).load(data, setStateValue);
}
