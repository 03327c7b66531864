// Has the server draw its fragment again in a moment. It is on the page only while some work is going on.

// A tick names the page that is still on screen, so one sent just after a click on a link could undo that click.
const QUIET_AFTER_LINK_MS = 5000;
if (window.afscopeQuietUntil === undefined) {
  window.afscopeQuietUntil = 0;
  const hush = ({ target }) => {
    if (target.closest?.("a[href]:not([download]), [role=menuitem]")) window.afscopeQuietUntil = performance.now() + QUIET_AFTER_LINK_MS;
  };
  document.addEventListener("click", hush, true);
}

export default function ({ data, parentElement, setTriggerValue }) {
  const tick = () => {
    const quietMs = window.afscopeQuietUntil - performance.now();
    if (quietMs > 0 && parentElement.born < window.afscopeQuietUntil - QUIET_AFTER_LINK_MS) parentElement.timer = setTimeout(tick, quietMs);
    else if (parentElement.isConnected) setTriggerValue("tick", true);
  };
  // The page that the link led to need not wait.
  parentElement.born ??= performance.now();
  clearTimeout(parentElement.timer);
  parentElement.timer = setTimeout(tick, 1000 * data.after_s);
}
