// What is drawn on a canvas as a file for a paper: dark on white whatever the theme, at one width.

import { AXIS_PX, LABEL_PX } from "afscope.figures.lanes";
import { GREY, INK, PNG_SCALE } from "afscope.figures.style";
import { button } from "./drawing.js";
import { drawLanes } from "./lanes.js";

export const FILE_WIDTH = 1000;
export const LEGEND_ROW = 16;

// Takes the calls that a drawing makes of a canvas, and writes them as SVG.
export class SvgPen {
  hatching = "url(#hatching)";
  parts = [];
  depth = 0;

  // Each drawing that takes this in place of its canvas goes below the one before.
  penFor(_, height) {
    this.parts.push(`${this.depth ? "</g>" : ""}<g transform="translate(0 ${this.depth})">`);
    this.depth += height + 4;
    return this;
  }

  use(colour, opacity = 1) {
    this.fillStyle = colour ?? INK;
    this.opacity = opacity;
  }

  // Many editors do not read rgba(), so its last number goes into the opacity.
  paint(part = "fill") {
    const [, rgb, alpha = 1] = this.fillStyle.match(/^rgba\((.*),(.*)\)$/) ?? [];
    return `${part}="${rgb ? `rgb(${rgb})` : this.fillStyle}" ${part}-opacity="${this.opacity * alpha}"`;
  }

  shape(path) {
    const [paint, last] = [this.paint(), this.parts.at(-1)];
    last?.paint === paint ? (last.path += path) : this.parts.push({ paint, path });
  }

  beginPath() {
    this.path = "";
  }

  rect(...box) {
    const [x, y, width, height] = box.map((value) => +value.toFixed(2));
    this.path += `M${x} ${y}h${width}v${height}h${-width}z`;
  }

  fill() {
    if (this.path) this.shape(this.path);
  }

  fillRect(...box) {
    this.beginPath();
    this.rect(...box);
    this.fill();
  }

  moveTo(x, y) {
    this.path += `M${x.toFixed(2)} ${y.toFixed(2)}`;
  }

  lineTo(x, y) {
    this.path += `${this.path ? "L" : "M"}${x.toFixed(2)} ${y.toFixed(2)}`;
  }

  stroke() {
    if (this.path) this.outline(this.path);
  }

  outline(path) {
    this.parts.push({ paint: `fill="none" stroke-linejoin="round" ${this.paint("stroke")}`, path });
  }

  save() {}

  clip() {
    this.parts.push(`<clipPath id="lanes"><path d="${this.path}"/></clipPath><g clip-path="url(#lanes)">`);
  }

  restore() {
    this.parts.push("</g>");
  }

  write(text, x, y, align = "left", size = 11, bold = false) {
    const anchor = { left: "start", center: "middle", right: "end" }[align];
    const escaped = new XMLSerializer().serializeToString(document.createTextNode(String(text).replace(/\p{Cc}/gu, " ")));
    const font = `font-size="${size}" font-weight="${bold ? "bold" : "normal"}"`;
    this.parts.push(`<text x="${x}" y="${y + 0.35 * size}" text-anchor="${anchor}" ${font} ${this.paint()}>${escaped}</text>`);
  }

  svg(width, height) {
    return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="-8 0 ${width} ${height}" font-family="Helvetica, Arial, sans-serif">
<pattern id="hatching" width="6" height="6" patternUnits="userSpaceOnUse"><path d="M-1 7L7 -1" stroke="${GREY}"/></pattern>
<rect x="-8" width="${width}" height="${height}" fill="white"/>
${this.parts.map((part) => (part.paint ? `<path ${part.paint} d="${part.path}"/>` : part)).join("\n")}${this.depth ? "</g>" : ""}
</svg>`;
  }
}

export function lanesSvg(model, from, to, footnote) {
  const pen = new SvgPen();
  let [x, y] = [LABEL_PX, drawLanes(() => pen, model, FILE_WIDTH, from, to).foot + AXIS_PX + LEGEND_ROW / 2];
  for (const { name, colour, hatched, kind } of model.legend) {
    const width = 36 + 6 * name.length;
    if (x + width > FILE_WIDTH) [x, y] = [LABEL_PX, y + LEGEND_ROW];
    pen.use(hatched ? pen.hatching : colour);
    kind ? pen.fillRect(x, y - 1, 18, 2) : pen.fillRect(x, y - 4, 18, 8);
    pen.use();
    pen.write(name, x + 23, y);
    x += width;
  }
  pen.write(footnote, LABEL_PX, y + LEGEND_ROW, "left", 10);
  return pen.svg(FILE_WIDTH + 20, Math.ceil(y + 2 * LEGEND_ROW));
}

// Returns the buttons. `save` is given the format.
export function fileButtons(parent, what, save) {
  return ["svg", "png"].map((format) => {
    const name = format.toUpperCase();
    return Object.assign(button(parent, name, () => save(format), "af-quiet"), { ariaLabel: `Download the ${what} as ${name}` });
  });
}

// `format` is "svg" or "png".
export async function saveSvg(svg, name, format) {
  let href = `data:image/svg+xml;charset=utf-8,${encodeURIComponent(svg)}`;
  if (format === "png") {
    const image = Object.assign(new Image(), { src: href });
    await image.decode();
    const canvas = Object.assign(document.createElement("canvas"), { width: PNG_SCALE * image.width, height: PNG_SCALE * image.height });
    canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
    href = canvas.toDataURL();
  }
  Object.assign(document.createElement("a"), { href, download: `${name.replace(/[^\p{L}\p{N}]+/gu, "-")}.${format}` }).click();
}
