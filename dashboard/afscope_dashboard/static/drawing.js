// What the components share: making elements, and a pen for a canvas.

import { INK, UNREADABLE, UNREADABLE_OPACITY } from "afscope.figures.style";

// These two of the palette stand for the colour of text, which depends on the theme.
export const AS_TEXT = { [INK]: 1, [UNREADABLE]: UNREADABLE_OPACITY };

export function unpack(text, Type) {
  const bytes = atob(text);
  const array = new Uint8Array(bytes.length);
  for (let index = 0; index < bytes.length; index++) array[index] = bytes.charCodeAt(index);
  return new Type(array.buffer);
}

export function element(tag, className, parent, text) {
  const made = parent.appendChild(document.createElement(tag));
  made.className = className;
  if (text !== undefined) made.textContent = text;
  return made;
}

export function button(parent, text, onClick, className = "") {
  const made = element("button", `af-button ${className}`, parent, text);
  made.onclick = onClick;
  return made;
}

// Text from Python is a list of [words, bold], and is never taken as HTML.
export function writeWords(parent, words) {
  parent.replaceChildren();
  for (const [text, bold] of words) element(bold ? "strong" : "span", "", parent, text);
}

// A cleared canvas of this size in CSS pixels, with the page's ink and font. An `SvgPen` can stand in for one.
export function prepare(canvas, width, height) {
  if (canvas.penFor) return canvas.penFor(width, height);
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
  pen.shape = (path) => pen.fill(new Path2D(path));
  pen.outline = (path) => pen.stroke(new Path2D(path));
  pen.write = (text, x, y, align = "left", size = 11, bold = false) => {
    pen.font = `${bold ? 600 : 400} ${size}px ${fontFamily}`;
    pen.textAlign = align;
    pen.fillText(text, x, y);
  };
  return pen;
}

// A component's own element, made once. Its script runs again whenever its data changes.
export function mount(parent, className, build) {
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
export function listenWhileShown(root, type, handler) {
  const listener = (event) => (root.isConnected ? handler(event) : document.removeEventListener(type, listener));
  document.addEventListener(type, listener);
}

export function isShortcut(event) {
  const busy = event.target.closest?.("input, textarea, [role=slider], [role=tab], [role=menu], [role=dialog]");
  return !busy && !event.ctrlKey && !event.metaKey && !event.altKey;
}
