// What the Rules page's two tables share: sending edits, and the effect of the last one.

import { element, writeWords } from "./drawing.js";

// Steps of one control that follow each other this closely are one change.
const ONE_CHANGE_MS = 1000;

// Edits are sent again until the server has acknowledged them, since it may merge two runs into one.
export class Edits {
  pending = [];

  connect(acknowledged, setStateValue) {
    this.pending = this.pending.filter((edit) => !acknowledged.includes(edit.id));
    this.setStateValue = setStateValue;
  }

  send(control, kind, value) {
    const continues = this.last?.control === control && this.last.kind === kind && performance.now() - this.last.at < ONE_CHANGE_MS;
    this.last = { control, kind, at: performance.now() };
    this.pending.push({ id: String(Math.random()), control, kind, value, continues: continues && ["shift", "shaping"].includes(kind) });
    this.setStateValue("edits", [...this.pending]);
  }

  // Sets an input to the server's value, unless the visitor is ahead of it.
  show(input, control, property, value) {
    if (!input.dragged && !this.pending.some((edit) => edit.control === control)) input[property] = value;
  }
}

export function input(parent, type, label, attributes = {}) {
  const made = Object.assign(element("input", "", parent), { type }, attributes);
  made.setAttribute("aria-label", label);
  return made;
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// Puts the effect of the last change under the row of the control that made it.
export function showLastChange(root, rows, last) {
  const note = root.querySelector(".af-last") ?? Object.assign(document.createElement("div"), { className: "af-last", role: "status" });
  const row = last && rows.get(last.control);
  if (!row) return note.remove();
  writeWords(note, last.words);
  if (row.node.nextSibling !== note) row.node.after(note);
}
