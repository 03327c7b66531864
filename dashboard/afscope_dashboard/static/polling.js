// Asks the server again by itself, as a page does while it waits for some work.

// A tick names the page that is still on screen, so one sent just after a click on a link could undo that click.
const QUIET_AFTER_LINK_MS = 5000;
if (window.afscopeQuietUntil === undefined) {
  window.afscopeQuietUntil = 0;
  const hush = ({ target }) => {
    if (target.closest?.("a[href]:not([download]), [role=menuitem]")) window.afscopeQuietUntil = performance.now() + QUIET_AFTER_LINK_MS;
  };
  document.addEventListener("click", hush, true);
}

// Calls `send` after so long if `owner` is still on the page, in place of the tick that it had waiting.
export function tickLater(owner, afterMs, send) {
  const tick = () => {
    const quietMs = window.afscopeQuietUntil - performance.now();
    if (quietMs > 0 && owner.born < window.afscopeQuietUntil - QUIET_AFTER_LINK_MS) owner.timer = setTimeout(tick, quietMs);
    else if (owner.isConnected) send();
  };
  // The page that the link led to need not wait.
  owner.born ??= performance.now();
  clearTimeout(owner.timer);
  owner.timer = setTimeout(tick, afterMs);
}
