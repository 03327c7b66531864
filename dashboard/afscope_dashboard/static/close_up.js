// The Day page's moment. It is drawn at once from the cards that came ahead, and the server is then asked for the rest.

// While someone steps quickly through moments that are at hand, the server is left alone.
const ASK_AFTER_MS = 250;
const MOST_CARDS = 200;
const [STRIP_PX, NEAR_PX, AROUND_PX] = [170, 130, 80];
const cards = (window.afscopeCards ??= new Map());
const cardKey = (source, time) => `${source} ${time.toFixed(3)}`;

class CloseUp {
  constructor(root) {
    this.root = root;
    const head = element("div", "af-top", root);
    this.why = element("strong", "af-title", head);
    const steps = element("div", "af-steps", head);
    this.title = element("div", "af-verdict", root);
    const day = () => window.afscopeDay;
    button(steps, "← 10 s", () => day().stepTime(-1), "af-quiet");
    button(steps, "10 s →", () => day().stepTime(1), "af-quiet");
    this.near = element("canvas", "af-ecg", root);
    this.caption = element("div", "af-caption", root);
    this.around = element("canvas", "af-around", root);
    listenWhileShown(root, "afscope-moment", () => this.follow());
    listenWhileShown(root, "afscope-edits", () => this.edited !== this.editedNow() && this.draw());
  }

  // The switches give an edited trace only for their own day and moment, so it can never be drawn on another's card.
  editedNow() {
    const switches = this.root.closest(".st-key-moment")?.querySelector(".af-edits")?.parts;
    return (this.card && switches?.viewAt(this.cardSource, this.card.at)) ?? null;
  }

  draw() {
    if (!this.card) return;
    const { title, strip, near, around, caption } = this.card;
    const [edited, width] = [(this.edited = this.editedNow()), this.root.clientWidth];
    writeWords(this.title, title);
    const edits = edited && [["Edited by afscope, and not a recording. ", true], [`The original is faint behind it. ${edited.key}`, false]];
    writeWords(this.caption, edits ?? [[caption, false]]);
    this.near.hidden = !strip && !near;
    this.around.hidden = !around;
    if (strip) drawStrip(this.near, strip, width, STRIP_PX, edited?.strip);
    else if (near) drawIntervals(this.near, near, width, NEAR_PX, { edited: edited?.intervals });
    if (around) drawIntervals(this.around, around, width, AROUND_PX, { edited: edited?.intervals });
  }

  follow() {
    const day = window.afscopeDay;
    if (!day?.root.isConnected || day.model.key !== this.data.source) return;
    const card = cards.get(cardKey(this.data.source, day.at));
    const panel = this.root.closest(".st-key-moment");
    const behind = day.at !== this.data.at;
    panel.toggleAttribute("data-shown", Boolean(card ?? this.card));
    panel.toggleAttribute("data-behind", behind);
    this.root.toggleAttribute("data-waiting", !card);
    this.why.textContent = (day.at === day.day.opening.at && day.day.opening.why) || "Up close";
    if (card && card !== this.card) {
      Object.assign(this, { card, cardSource: this.data.source });
      this.draw();
      this.root.dataset.at = day.at;
      if (day.chosen !== null) this.root.scrollIntoView({ block: "nearest" });
    }
    if (behind && this.asked !== day.at) {
      clearTimeout(this.timer);
      this.asked = day.at;
      this.timer = setTimeout(() => this.ask("moment", { at: day.at }), card ? ASK_AFTER_MS : 0);
    } else if (!behind) {
      clearTimeout(this.timer);
      this.asked = undefined;
    }
  }
}

export default function ({ data, parentElement, setStateValue }) {
  for (const card of data.cards) if (!cards.has(cardKey(data.source, card.at))) cards.set(cardKey(data.source, card.at), card);
  for (const key of [...cards.keys()].slice(0, -MOST_CARDS)) cards.delete(key);
  if (data.ahead) return;
  Object.assign(mount(parentElement, "af-close-up", (root) => new CloseUp(root)), { data, ask: setStateValue }).follow();
}
