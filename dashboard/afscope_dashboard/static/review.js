// The Review page's strip and keys. The next strips came ahead, so a key shows one at once while its label is saved.

class Review {
  constructor(root) {
    this.root = root;
    // Actions stay in this list, and are sent again, until the server says that it has them.
    this.pending = [];
    this.view = cardView(element("div", "af-card", root), 200);
    this.bar = element("div", "af-row", root);
    listenWhileShown(root, "keydown", (event) => {
      const pressed = isShortcut(event) && !event.repeat && this.keys[event.key.toUpperCase()];
      if (pressed) pressed.click();
    });
  }

  load(data, send) {
    Object.assign(this, { data, send });
    if (!this.keys) this.build(data.labels);
    this.pending = this.pending.filter((action) => !data.done.includes(action.id));
    this.draw();
  }

  build(labels) {
    this.keys = {};
    const add = (text, key, action, look) => {
      this.keys[key] = button(this.bar, text, () => this.act(action), look);
      element("kbd", "", this.keys[key], key);
    };
    for (const { label, text, key } of labels) add(text, key, label, "af-primary");
    this.note = Object.assign(element("input", "af-note", this.bar), { placeholder: "A note for this strip", ariaLabel: "Note" });
    this.note.onkeydown = (event) => event.key === "Enter" && this.note.blur();
    add("Skip", "S", "skip");
    add("Undo", "U", "undo");
    this.progress = element("div", "af-caption", this.bar);
  }

  act(action) {
    const strip = action === "undo" ? null : this.view.card.id;
    this.pending.push({ id: `${Date.now()}-${Math.random()}`, action, strip, note: this.note.value });
    this.note.value = "";
    this.draw();
    const actions = [...this.pending];
    // After the strip is on the screen, since sending sets the page to work.
    requestAnimationFrame(() => setTimeout(() => this.send("actions", actions)));
  }

  draw() {
    if (!this.data) return;
    const undoing = this.pending.some(({ action }) => action === "undo");
    const card = !undoing && this.data.cards.find(({ id }) => !this.pending.some(({ strip }) => strip === id));
    if (card) this.view.card = card;
    this.view.head.parentElement.hidden = !this.data.cards.length;
    this.view.draw();
    this.root.dataset.strip = card ? card.id : "";
    this.root.toggleAttribute("data-waiting", !card);
    this.root.closest(".st-key-under-review").toggleAttribute("data-behind", this.pending.length > 0);
    for (const [key, made] of Object.entries(this.keys)) made.disabled = key === "U" ? undoing || !(this.data.labelled || this.pending.length) : !card;
    this.progress.textContent = this.data.progress;
  }
}

export default function ({ data, parentElement, setStateValue }) {
  mount(parentElement, "af-review", (root) => new Review(root)).load(data, setStateValue);
}
