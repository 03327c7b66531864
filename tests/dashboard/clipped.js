// The text on a page that is cut off or covered, or that can be reached only by scrolling sideways.
// oxlint-disable-next-line no-unused-expressions -- Playwright calls this function.
() => {
  const SLACK_PX = 2;
  const found = [];
  const beyond = (box, frame) => box.left < frame.left - SLACK_PX || box.right > frame.right + SLACK_PX;
  const meet = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > SLACK_PX
    && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > SLACK_PX;
  const page = document.querySelector("[data-testid=stMain]") ?? document.documentElement;
  if (page.scrollWidth > page.clientWidth) found.push("the page scrolls sideways");

  const texts = document.createTreeWalker(page, NodeFilter.SHOW_TEXT);
  while (texts.nextNode()) {
    const text = texts.currentNode, range = new Range();
    if (!text.data.trim() || !text.parentElement.checkVisibility({ visibilityProperty: true, opacityProperty: true })) continue;
    if (text.parentElement.closest(".unseen, canvas, [data-testid=stIconMaterial], #js-plotly-tester")) continue;
    range.selectNode(text);
    for (let frame = text.parentElement; frame; frame = frame.parentElement) {
      const box = frame.getBoundingClientRect();
      // What is for screen readers alone is clipped to a point.
      if (getComputedStyle(frame).overflowX === "visible") continue;
      if (box.width <= 1) break;
      if (beyond(range.getBoundingClientRect(), box)) {
        found.push(`cut off: ${text.data}`);
        break;
      }
    }
  }
  for (const legend of page.querySelectorAll(".js-plotly-plot .legend")) {
    for (const tick of legend.closest(".js-plotly-plot").querySelectorAll(".xtick text")) {
      if (meet(tick.getBoundingClientRect(), legend.getBoundingClientRect())) found.push(`under a legend: ${tick.textContent}`);
    }
  }
  for (const item of document.querySelectorAll("[data-testid=stTopNav] > [inert]:not(.rc-overflow-item-rest)")) {
    found.push(`left out of the menu: ${item.textContent}`);
  }
  return found;
}
