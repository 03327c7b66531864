// The Day page's moment. It is drawn at once from the cards that came ahead, and the server is then asked for the rest.

// While someone steps quickly through moments that are at hand, the server is left alone.
const ASK_AFTER_MS = 250;
const MOST_CARDS = 200;
const cards = (window.afscopeCards ??= new Map());
const cardKey = (source, time) => `${source} ${time.toFixed(3)}`;

class CloseUp {
  constructor(root) {
    this.root = root;
    this.view = cardView(root, 200);
    const day = () => window.afscopeDay;
    button(this.view.head, "← 10 s", () => day().stepTime(-1), "af-quiet");
    button(this.view.head, "10 s →", () => day().stepTime(1), "af-quiet");
    this.previous = button(this.view.head, "‹ Previous", () => day().stepError(-1), "af-quiet");
    this.next = button(this.view.head, "", () => day().stepError(1), "af-quiet");
    listenWhileShown(root, "afscope-moment", () => this.follow());
  }

  draw() {
    this.view.draw();
  }

  follow() {
    const day = window.afscopeDay;
    if (!day?.root.isConnected || day.model.key !== this.data.source) return;
    const card = day.at === null ? null : cards.get(cardKey(this.data.source, day.at));
    const panel = this.root.closest(".st-key-moment");
    const behind = day.at !== this.data.at;
    panel.toggleAttribute("data-shown", Boolean(day.at !== null && (card ?? this.view.card)));
    panel.toggleAttribute("data-behind", behind);
    this.root.toggleAttribute("data-waiting", !card);
    Object.assign(this.previous, { disabled: day.previous.disabled });
    Object.assign(this.next, { disabled: day.next.disabled, textContent: day.next.textContent });
    if (card && card !== this.view.card) {
      this.view.card = card;
      this.draw();
      this.root.dataset.at = day.at;
      this.root.scrollIntoView({ block: "nearest" });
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
