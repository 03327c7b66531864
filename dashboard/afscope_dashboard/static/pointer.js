// Reports a click or a drag on the timeline, in seconds. Streamlit's own chart events offer one or the other,
// and only on a data point.
export default function ({ data, setTriggerValue }) {
  const DRAG_FROM_PX = 6;
  const stop = new AbortController();
  const listen = (type, handler) => document.addEventListener(type, handler, { capture: true, signal: stop.signal });
  window.afscopePointer?.abort();
  window.afscopePointer = stop;
  let press = null;

  const clamp = (x) => Math.min(Math.max(x, press.box.left), press.box.right);
  const seconds = (x) => data.start + ((clamp(x) - press.box.left) / press.box.width) * (data.end - data.start);

  listen("pointerdown", (event) => {
    const area = event.target.closest?.(".st-key-timeline .nsewdrag");
    if (!area || event.button !== 0) return;
    const box = area.getBoundingClientRect();
    const shade = document.body.appendChild(document.createElement("div"));
    shade.style.cssText = `position:fixed;top:${box.top}px;height:${box.height}px;pointer-events:none;z-index:1000;
      background:rgba(116,136,166,0.3)`;
    press = { x: event.clientX, box, shade };
    event.preventDefault();
  });
  listen("pointermove", (event) => {
    if (!press) return;
    press.shade.style.left = `${Math.min(press.x, clamp(event.clientX))}px`;
    press.shade.style.width = `${Math.abs(press.x - clamp(event.clientX))}px`;
  });
  listen("pointerup", (event) => {
    if (!press) return;
    const [from, to] = [seconds(press.x), seconds(event.clientX)];
    const dragged = Math.abs(event.clientX - press.x) >= DRAG_FROM_PX;
    const pixel = (data.end - data.start) / press.box.width;
    setTriggerValue("gesture", dragged ? { from: Math.min(from, to), to: Math.max(from, to) } : { at: to, pixel });
    press.shade.remove();
    press = null;
  });
  listen("pointercancel", () => {
    press?.shade.remove();
    press = null;
  });

  if (data.moment !== null && window.afscopeShown !== data.moment) {
    window.afscopeShown = data.moment;
    let tries = 0;
    const reveal = setInterval(() => {
      const strip = document.querySelector(".st-key-moment .js-plotly-plot");
      if (strip || ++tries > 50) clearInterval(reveal);
      strip?.scrollIntoView({ block: "nearest", behavior: "smooth" });
    }, 100);
  }
  return () => stop.abort();
}
