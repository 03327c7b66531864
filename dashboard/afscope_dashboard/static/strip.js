// One strip that stands by itself.

import { element, mount } from "./drawing.js";
import { drawStrip } from "./ecg.js";

export default function ({ data, parentElement }) {
  const parts = mount(parentElement, "af-strip", (root) => {
    const canvas = element("canvas", "af-ecg", root);
    const made = { draw: () => made.data && drawStrip(canvas, made.data.strip, root.clientWidth, made.data.height) };
    return made;
  });
  parts.data = data;
  parts.draw();
}
