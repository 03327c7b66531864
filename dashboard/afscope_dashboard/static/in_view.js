// Tells the server that the place which it has kept free is on the screen, or nearly so.

import { tickLater } from "./polling.js";

export default function ({ data, parentElement, setStateValue }) {
  parentElement.watcher?.disconnect();
  const place = parentElement.closest("[data-testid=stElementContainer]");
  place.dataset.seen = data.seen;
  if (data.seen) return;
  // An observer reports once a frame has been drawn.
  const report = (entries, watcher) => {
    if (!data.wherever && !entries.some((entry) => entry.isIntersecting)) return;
    watcher.disconnect();
    tickLater(parentElement, 0, () => setStateValue("seen", true));
  };
  parentElement.born ??= performance.now();
  parentElement.watcher = new IntersectionObserver(report, { scrollMargin: "100px" });
  parentElement.watcher.observe(place);
}
