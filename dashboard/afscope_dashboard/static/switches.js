// A switch for each edit, with its SHAP value. Every combination came with the data, so the server is not asked again.

// The bars' scale reaches at least this far, so that a small value looks small.
const LEAST_REACH = 0.5;

class Switches {
  constructor(root) {
    this.root = root;
    this.on = new Set();
    this.rows = element("div", "af-switches", root);
    this.score = element("div", "af-score", root);
    this.score.role = "status";
    listenWhileShown(root, "afscope-moment", () => this.follow());
  }

  // The edited trace, if a switch is on and this is still the moment that the switches were made for.
  viewAt(source, at) {
    return this.on.size && source === this.data.source && at === this.data.at ? this.view() : null;
  }

  view() {
    const edits = this.data.switches.map(({ edit }) => edit);
    return this.data.views[edits.filter((edit) => this.on.has(edit)).join(" ")];
  }

  load(data) {
    const isSame = data.source === this.data?.source && data.at === this.data.at;
    this.data = data;
    if (!isSame) {
      this.on.clear();
      this.build();
    }
    this.follow();
  }

  build() {
    const values = this.data.switches.map(({ shap }) => shap);
    const [low, high] = [Math.min(0, ...values), Math.max(LEAST_REACH, ...values)];
    const percent = (value) => `${(100 * value) / (high - low)}%`;
    this.rows.replaceChildren();
    element("div", "af-caption", this.rows, "Take away");
    element("div", "af-caption af-adds", this.rows, "Adds to the score, in points");
    for (const { edit, name, remedy, idle, shap, text } of this.data.switches) {
      const toggle = button(this.rows, name, () => this.toggle(edit), "af-switch");
      Object.assign(toggle, { role: "switch", disabled: idle, title: remedy }).dataset.edit = edit;
      element("div", "af-value", this.rows, idle ? "" : text);
      const track = element("div", idle ? "af-caption" : "af-track", this.rows, idle ? "none here" : undefined);
      if (idle || !shap) continue;
      const side = shap > 0 ? "for" : "against";
      Object.assign(element("div", `af-arrow af-${side}`, track).style, {
        marginLeft: percent(Math.min(shap, 0) - low),
        width: percent(Math.abs(shap)),
        background: this.data.colours[side],
      });
    }
  }

  toggle(edit) {
    if (!this.on.delete(edit)) this.on.add(edit);
    this.draw();
  }

  // Until the server has caught up with a step, these switches are those of the moment before.
  follow() {
    const day = window.afscopeDay;
    this.root.inert = day?.model.key !== this.data.source || day.at !== this.data.at;
    if (this.root.inert) this.on.clear();
    this.draw();
  }

  draw() {
    if (!this.data) return;
    for (const toggle of this.rows.querySelectorAll(".af-switch")) toggle.ariaChecked = this.on.has(toggle.dataset.edit);
    const { name, score } = this.view();
    writeWords(this.score, [[`Score ${score}`, true], [` · ${name}`, false]]);
    document.dispatchEvent(new Event("afscope-edits"));
  }
}

export default function ({ data, parentElement }) {
  mount(parentElement, "af-edits", (root) => new Switches(root)).load(data);
  // Once the switches have left the page, the strip goes back to the recording.
  return () => setTimeout(() => document.dispatchEvent(new Event("afscope-edits")));
}
