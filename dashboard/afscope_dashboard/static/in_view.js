// Tells the server that the place which it has kept free is on the screen, or nearly so.

import { tickLater } from "./polling.js";

// Streamlit joins what is sent at one moment into the run of a single fragment, and another place's report is then
// lost. So each is repeated, ever less often, until the server has answered it.
const AGAIN_AFTER_MS = 700;

export default function ({ data, parentElement, setStateValue }) {
  parentElement.watcher?.disconnect();
  const place = parentElement.closest("[data-testid=stElementContainer]");
  place.dataset.seen = data.seen;
  if (data.seen) return clearTimeout(parentElement.timer);
  const send = (againMs) => {
    setStateValue("seen", performance.now());
    tickLater(parentElement, againMs, () => send(2 * againMs));
  };
  // An observer reports once a frame has been drawn.
  const report = (entries, watcher) => {
    if (!data.wherever && !entries.some((entry) => entry.isIntersecting)) return;
    watcher.disconnect();
    tickLater(parentElement, 0, () => send(AGAIN_AFTER_MS));
  };
  parentElement.born ??= performance.now();
  parentElement.watcher = new IntersectionObserver(report, { scrollMargin: "100px" });
  parentElement.watcher.observe(place);
}
