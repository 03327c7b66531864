// What each rule adds to those above it, with its switch. A figure opens its strips.

import { button, element, mount } from "./drawing.js";
import { Edits, input, setText, showLastChange } from "./rule_tables.js";

class RuleCredits {
  edits = new Edits();

  constructor(root) {
    this.root = root;
  }

  draw() {}

  load(data, setStateValue) {
    this.edits.connect(data.acknowledged, setStateValue);
    const layout = JSON.stringify([data.columns, data.rows.map((row) => row.id)]);
    if (layout !== this.layout) this.build(data);
    this.layout = layout;
    for (const row of data.rows) this.rows.get(row.id).show(row);
    showLastChange(this.root, this.rows, data.last);
  }

  build(data) {
    this.root.replaceChildren();
    this.root.hidden = !data.rows.length;
    this.root.style.setProperty("--columns", `minmax(8rem, 1fr) 3rem repeat(${data.columns.length}, 5.9rem)`);
    const head = element("div", "af-line-up af-head", this.root);
    for (const text of ["What each rule adds to those above it. Click a figure for its strips.", "Covers", ...data.columns.map(([, text]) => text)])
      element("span", "", head, text);
    this.rows = new Map(data.rows.map((row) => [row.id, this.row(row, data.columns)]));
  }

  row({ id, name, stage, enabled }, columns) {
    const node = element("div", `af-line-up ${stage === null ? "af-total" : ""}`, this.root);
    const words = element("div", "", node);
    const label = element("label", "", words);
    const box = enabled === null ? null : input(label, "checkbox", name);
    if (box) box.onchange = () => this.edits.send(id, "switch", [name, box.checked]);
    label.append(name);
    const [about, covers] = [element("div", "af-about", words), element("span", "", node)];
    const figures = columns.map(([effect]) => button(node, "", () => this.edits.send(id, "strips", [stage, effect]), "af-figure"));
    const show = (row) => {
      if (box) this.edits.show(box, id, "checked", row.enabled);
      setText(about, row.about);
      setText(covers, row.covers);
      row.figures.forEach(([text, hasStrips], index) => {
        setText(figures[index], text);
        figures[index].disabled = !hasStrips;
      });
    };
    return { node, show };
  }
}

export default function ({ data, parentElement, setStateValue }) {
  mount(parentElement, "af-rule-credits", (root) => new RuleCredits(root)).load(data, setStateValue);
}
