// What the timeline and the strips share. Python puts this before each component's own script.

const GREY = "#7488A6";
// These two of the palette stand for the colour of text, which depends on the theme.
const AS_TEXT = { "#1D2733": 1, "#5B5F66": 0.7 };

function unpack(text, Type) {
  const bytes = atob(text);
  const array = new Uint8Array(bytes.length);
  for (let index = 0; index < bytes.length; index++) array[index] = bytes.charCodeAt(index);
  return new Type(array.buffer);
}

function element(tag, className, parent, text) {
  const made = parent.appendChild(document.createElement(tag));
  made.className = className;
  if (text !== undefined) made.textContent = text;
  return made;
}

function button(parent, text, onClick, className = "") {
  const made = element("button", `af-button ${className}`, parent, text);
  made.onclick = onClick;
  return made;
}

// Text from Python is a list of [words, bold], and is never taken as HTML.
function writeWords(parent, words) {
  parent.replaceChildren();
  for (const [text, bold] of words) element(bold ? "strong" : "span", "", parent, text);
}

// A cleared canvas of this size in CSS pixels, with the page's ink and font.
function prepare(canvas, width, height) {
  const ratio = devicePixelRatio;
  if (canvas.width !== Math.round(width * ratio) || canvas.height !== Math.round(height * ratio)) {
    Object.assign(canvas, { width: Math.round(width * ratio), height: Math.round(height * ratio) });
    Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  }
  const pen = canvas.getContext("2d");
  const { color, fontFamily } = getComputedStyle(canvas);
  pen.setTransform(ratio, 0, 0, ratio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.textBaseline = "middle";
  pen.use = (colour, opacity = 1) => {
    pen.fillStyle = pen.strokeStyle = colour in AS_TEXT || !colour ? color : colour;
    pen.globalAlpha = opacity * (AS_TEXT[colour] ?? 1);
  };
  pen.write = (text, x, y, align = "left", size = 11, bold = false) => {
    pen.font = `${bold ? 600 : 400} ${size}px ${fontFamily}`;
    pen.textAlign = align;
    pen.fillText(text, x, y);
  };
  return pen;
}

// A component's own element, made once. Its script runs again whenever its data changes.
function mount(parent, className, build) {
  let root = parent.querySelector(`:scope > .${className}`);
  if (!root) {
    root = element("div", className, parent);
    root.parts = build(root);
    let width = root.clientWidth;
    new ResizeObserver(() => width !== (width = root.clientWidth) && root.parts.draw()).observe(root);
    // A change of theme shows as a change of the inherited colour.
    root.addEventListener("transitionend", (event) => event.target === root && root.parts.draw());
    document.fonts.ready.then(() => root.parts.draw());
  }
  return root.parts;
}

// Listens on the document for as long as an element is on the page.
function listenWhileShown(root, type, handler) {
  const listener = (event) => (root.isConnected ? handler(event) : document.removeEventListener(type, listener));
  document.addEventListener(type, listener);
}

function isShortcut(event) {
  const busy = event.target.closest?.("input, textarea, [role=slider], [role=tab], [role=menu], [role=dialog]");
  return !busy && !event.ctrlKey && !event.metaKey && !event.altKey;
}

const BOX_S = 0.2;
const NO_SAMPLE = -32768;

// ECG on square boxes, as `strip_data` describes it, no higher than `tallest` pixels.
function drawStrip(canvas, strip, room, tallest) {
  const columns = strip.seconds / BOX_S;
  const box = Math.min((room - 2) / columns, (tallest - 20) / strip.boxes);
  if (!(box > 0)) return;
  const [width, height] = [box * columns, box * strip.boxes];
  const pen = prepare(canvas, Math.ceil(width + 2), Math.ceil(height + 20));
  const x = (seconds) => 1 + (seconds / BOX_S) * box;
  pen.use("rgba(214,120,120,0.3)");
  for (let column = 0; column <= columns + 0.01; column++) pen.fillRect(0.5 + column * box, 1, column % 5 ? 0.8 : 1.6, height);
  for (let row = 0; row <= strip.boxes; row++) pen.fillRect(1, 0.6 + row * box, width, 0.8);

  const heights = unpack(strip.heights, Int16Array);
  const step = (strip.last - strip.first) / Math.max(heights.length - 1, 1);
  pen.save();
  pen.beginPath();
  pen.rect(1, 1, width, height);
  pen.clip();
  pen.beginPath();
  heights.forEach((value, index) => {
    if (value === NO_SAMPLE) return;
    const point = [x(strip.first + index * step), 1 + height - (value / 1000) * box];
    heights[index - 1] === NO_SAMPLE ? pen.moveTo(...point) : pen.lineTo(...point);
  });
  pen.use();
  Object.assign(pen, { lineWidth: 1.3, lineJoin: "round" });
  pen.stroke();
  pen.restore();

  const top = Math.max(0.45 * box, 6);
  pen.use(GREY);
  for (const at of strip.triangles) pen.fill(new Path2D(`M${x(at) - 4} ${top - 3}h8l-4 7z`));
  strip.beats.slice(1).forEach((at, index) => {
    const before = strip.beats[index];
    if (x(at) - x(before) > 35) pen.write(Math.round(1000 * (at - before)), x((at + before) / 2), top + 1, "center");
  });
  pen.use("#8F5FE8");
  for (const [at, letter] of strip.letters) pen.write(letter, x(at), top + 1, "center", 11, true);
  pen.use(null, 0.85);
  for (const [at, text] of strip.times) pen.write(text, x(at), height + 12);
  canvas.setAttribute("role", "img");
  canvas.setAttribute("aria-label", `ECG from ${strip.times[0][1]}`);
}

// A moment's title, strip and caption. A card without a strip has only its words.
function cardView(root, tallest) {
  const head = element("div", "af-row", root);
  const title = element("div", "af-title", head);
  const canvas = element("canvas", "af-ecg", root);
  const caption = element("div", "af-caption", root);
  const view = {
    head,
    card: null,
    draw() {
      if (!view.card) return;
      writeWords(title, view.card.title);
      canvas.hidden = !view.card.strip;
      caption.textContent = view.card.caption;
      if (view.card.strip) drawStrip(canvas, view.card.strip, root.clientWidth, tallest);
    },
  };
  return view;
}
