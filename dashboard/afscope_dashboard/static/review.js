// The review's screen and keys; parts/review.py is its other half. Every action names what was on the screen.

import { button, element, listenWhileShown, mount, writeWords } from "./drawing.js";
import { drawIntervals, drawStrip } from "./ecg.js";

// Answers wait until the screen has stood, and no key has been pressed, for this long. A burst of presses, a held key
// or a double click therefore gives one answer, and typing that runs on past a box gives none.
const SETTLE_MS = 600;
const LARGE_PX = 190;
const STACKED_PX = 108;

class Review {
  constructor(root) {
    this.root = root;
    root.tabIndex = -1;
    // Actions stay in this list, and are sent again, until the server says that it has them.
    this.pending = [];
    // By queue and item, so that a note never passes to another.
    this.notes = new Map();
    this.painters = [];
    this.unseen = new Set();
    this.watcher = new IntersectionObserver((entries) => {
      for (const { target, intersectionRatio } of entries) if (intersectionRatio >= 0.5) this.unseen.delete(target);
    }, { threshold: 0.5 });
    this.stage = element("div", "af-stage", root);
    this.bar = element("div", "af-row", root);
    this.status = Object.assign(element("div", "af-caption af-status", root), { role: "status" });
    this.problem = Object.assign(element("div", "af-problem", root), { role: "alert" });
    listenWhileShown(root, "keydown", (event) => this.press(event));
  }

  load(data, send) {
    const turned = data.queue !== this.data?.queue;
    Object.assign(this, { data, send });
    this.pending = this.pending.filter((action) => !data.acknowledged.includes(action.id));
    if (turned) this.buildBar();
    if (turned || data.problem) this.problem.textContent = data.problem;
    this.update();
    // Else the keys would go on into the box in which the reader typed their name.
    if (turned && data.signed) this.root.focus({ preventScroll: true });
  }

  buildBar() {
    const { choices, note, longestNote, canSkip, canGroup } = this.data;
    this.bar.replaceChildren();
    this.keys = {};
    const add = (text, key, onClick, look) => {
      this.keys[key] = button(this.bar, text, () => (this.root.focus({ preventScroll: true }), onClick()), look);
      element("kbd", "", this.keys[key], key);
      return this.keys[key];
    };
    this.answers = choices.map(({ label, text, key }) => add(text, key, () => this.answer("answer", label), "af-primary"));
    this.note = Object.assign(element("input", "af-note", this.bar), { ariaLabel: "Note", hidden: !note, maxLength: longestNote });
    this.note.oninput = () => this.notes.set(this.screen.key, this.note.value);
    this.note.onkeydown = (event) => event.key === "Enter" && this.root.focus({ preventScroll: true });
    if (canSkip) this.answers.push(add("Skip", "S", () => this.answer("skip")));
    this.undoButton = add("Undo", "U", () => this.undo());
    this.groupButton = canGroup && add("Side by side", "G", () => ((this.together = !this.together), this.update()));
  }

  press(event) {
    const dialog = [...document.querySelectorAll("[role=dialog]")].at(-1);
    const typing = event.target.closest?.("input, textarea, [role=slider], [role=tab], [role=menu], [role=listbox]");
    if (typing || event.ctrlKey || event.metaKey || event.altKey || (dialog && !dialog.contains(this.root))) return;
    const target = this.keys[event.key.toUpperCase()] ?? this.tiles[event.key - 1];
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (step && this.enlarge) this.enlarge(step);
    else if (target && !event.repeat && !target.disabled) target.click();
    else if (event.key.length === 1) this.unsettle();
  }

  unsettle() {
    this.root.toggleAttribute("data-ready", false);
    clearTimeout(this.timer);
    // A frame comes only once the screen is painted, and never in a hidden tab.
    const turn = (this.turn = {});
    requestAnimationFrame(() => {
      if (turn === this.turn) this.timer = setTimeout(() => this.root.toggleAttribute("data-ready", true), SETTLE_MS);
    });
  }

  // Whether an action may be taken now. Asking starts the wait again.
  settled() {
    const ready = this.root.hasAttribute("data-ready");
    this.unsettle();
    if (!ready) this.status.textContent = "That came too soon, and was not counted.";
    return ready;
  }

  answer(kind, label) {
    if (!this.settled()) return;
    const { top, bottom } = this.stage.getBoundingClientRect();
    const inView = Math.min(bottom, innerHeight) - Math.max(top, 0) >= Math.min(bottom - top, innerHeight) / 3;
    if (!inView || (kind === "answer" && this.unseen.size)) {
      this.status.textContent = "Some of this is out of view. Scroll to it, and then answer.";
      return;
    }
    const items = this.screen.ids.filter((id) => !this.leftOut.has(id));
    this.act({ kind, label, items, leftOut: [...this.leftOut], note: this.note.value });
  }

  undo() {
    if (this.settled()) this.act({ kind: "undo", answer: this.data.last.id });
  }

  act(action) {
    this.problem.textContent = "";
    this.pending.push({ id: `${Date.now()}-${Math.random()}`, queue: this.data.queue, ...action });
    this.send("actions", [...this.pending]);
    this.update();
  }

  // The items to show, or null while only the server can say. The next few came ahead, so one answer follows another.
  nextScreen() {
    const { queue, ahead, alike } = this.data;
    const pending = this.pending.filter((action) => action.queue === queue);
    if (pending.some(({ kind }) => kind === "undo" || this.together)) return null;
    const next = ahead.find(({ id }) => !pending.some(({ items }) => items.includes(id)));
    if (!next && pending.length) return null;
    const ids = !next ? [] : this.together && alike.length ? alike : [next.id];
    return { ids, place: next?.place, key: JSON.stringify([queue, ids]) };
  }

  update() {
    const { data } = this;
    const screen = this.nextScreen();
    const look = screen && JSON.stringify([screen, screen.ids.map((id) => data.cards[id].title), !screen.ids.length && data.ending]);
    if (screen && (look !== this.look || this.waiting)) {
      Object.assign(this, { screen, look });
      this.buildStage();
      this.note.value = this.notes.get(screen.key) ?? "";
      this.unsettle();
    }
    this.waiting = !screen;
    this.root.dataset.strip = screen ? screen.ids.join() : "";
    this.root.toggleAttribute("data-waiting", this.waiting);
    this.root.toggleAttribute("data-behind", this.pending.length > 0);
    const count = screen ? screen.ids.length - this.leftOut.size : 0;
    for (const made of this.answers) made.disabled = !count || !data.signed;
    Object.assign(this.note, { placeholder: data.note, disabled: !count });
    this.undoButton.disabled = !data.last || this.pending.length > 0;
    if (this.groupButton) {
      this.groupButton.disabled = this.pending.length > 0;
      this.groupButton.ariaPressed = Boolean(this.together);
    }
    const scope = screen?.ids.length > 1 && `Your answer is for ${count} of these ${screen.ids.length}. Click one, or press its number, to leave it out.`;
    const offer = !this.together && !this.pending.length && data.alike.length && "Others look like this one: G shows them side by side.";
    const last = this.pending.length ? "Saving…" : data.last && `Last answer: ${data.last.text}.`;
    this.status.textContent = data.signed ? [scope, offer, data.remark, last].filter(Boolean).join(" ") : "Type your name above to answer.";
  }

  buildStage() {
    const { ids, place } = this.screen;
    const cards = ids.map((id) => this.data.cards[id]);
    Object.assign(this, { painters: [], tiles: [], leftOut: new Set(), enlarge: null });
    this.watcher.disconnect();
    this.unseen.clear();
    this.stage.replaceChildren();
    if (!cards.length) return void element("div", "af-ending", this.stage, this.data.ending);
    const head = element("div", "af-row", this.stage);
    writeWords(element("div", "af-title", head), cards.length > 1 ? [[cards[0].look, true]] : cards[0].title);
    if (cards[0].counted !== false) element("strong", "af-place", head, place);
    if (cards.length > 1) this.buildTiles(cards);
    else this.buildOne(cards[0]);
    this.draw();
  }

  buildOne(card) {
    let chosen = card.large;
    if (chosen === null) {
      for (const view of card.views) {
        const row = element("div", "af-stacked", this.stage);
        element("div", "af-caption", row, view.name);
        this.addView(this.mustBeSeen(element("div", "", row)), () => view, STACKED_PX);
      }
    } else {
      this.addView(this.mustBeSeen(element("div", "", this.stage)), () => card.views[chosen], LARGE_PX);
    }
    const caption = element("div", "af-caption", this.stage);
    const describe = () => [...new Set((chosen === null ? card.views : [card.views[chosen]]).map((view) => view.caption))].join(" ");
    this.painters.push(() => (caption.textContent = describe()));
    if (chosen !== null && card.views.length > 1 && card.views.some((view) => view.strip || view.intervals)) {
      const grid = element("div", "af-grid", this.stage);
      this.enlarge = (step) => ((chosen = Math.min(Math.max(chosen + step, 0), card.views.length - 1)), this.draw());
      card.views.forEach((view, index) => {
        const small = button(grid, "", () => this.enlarge(index - chosen), "af-tile af-small");
        element("span", "af-caption", small, view.name);
        this.addView(element("div", "", small), () => view, 72);
        this.painters.push(() => (small.ariaCurrent = index === chosen));
      });
    }
    if (card.intervals) {
      const canvas = element("canvas", "af-ecg", this.stage);
      const height = card.views.length > 3 || chosen === null ? 95 : 150;
      this.painters.push(() => drawIntervals(canvas, card.intervals, this.stage.clientWidth, height, { chosen }));
    }
  }

  buildTiles(cards) {
    const grid = element("div", "af-grid", this.stage);
    this.tiles = cards.map((card, index) => {
      const id = this.screen.ids[index];
      const tile = button(grid, "", () => {
        if (!this.leftOut.delete(id)) this.leftOut.add(id);
        tile.ariaPressed = !this.leftOut.has(id);
        this.update();
      }, "af-tile");
      tile.ariaPressed = true;
      element("span", "af-caption", tile, `${index + 1} · ${card.name}`);
      const body = this.mustBeSeen(element("div", "", tile));
      this.addView(body, () => card.views[card.large], 85);
      if (card.intervals) {
        const canvas = element("canvas", "af-ecg", body);
        this.painters.push(() => drawIntervals(canvas, card.intervals, body.clientWidth, 48, { chosen: card.large, withAxes: false }));
      }
      return tile;
    });
  }

  mustBeSeen(part) {
    this.unseen.add(part);
    this.watcher.observe(part);
    return part;
  }

  addView(parent, current, height) {
    const canvas = element("canvas", "af-ecg", parent);
    this.painters.push(() => {
      const { strip, intervals } = current();
      canvas.hidden = !strip && !intervals;
      if (strip) drawStrip(canvas, strip, parent.clientWidth, height);
      else if (intervals) drawIntervals(canvas, intervals, parent.clientWidth, height);
    });
  }

  draw() {
    for (const paint of this.painters) paint();
  }
}

export default function ({ data, parentElement, setStateValue }) {
  mount(parentElement, "af-review", (root) => new Review(root)).load(data, setStateValue);
}
