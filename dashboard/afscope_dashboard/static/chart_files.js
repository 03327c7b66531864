// Gives every Plotly chart on the page buttons that save it for a paper: dark text on white, whatever the theme.
// Also tells the server which width to lay charts out for.

import { INK, PHONE_PX, PHONE_UP_TO_PX, PNG_SCALE, TABLET_PX, TABLET_UP_TO_PX, WIDE_PX } from "afscope.figures.style";

// Across a page of 180 mm, text of 11 px is then 7 pt.
const WIDEST_PX = 800;
const SCALES = { svg: 1, png: PNG_SCALE };

function forPaper(chart) {
  const { colorway } = chart.layout.template?.layout ?? {};
  const { margin = {} } = chart.layout;
  const layout = {
    ...chart.layout,
    template: { layout: { colorway, yaxis: { ticklabelstandoff: 6 } } },
    // The page's font is narrower than Arial, and a label at an edge must not be cut off.
    margin: { ...margin, l: (margin.l ?? 0) + 25, r: (margin.r ?? 0) + 60 },
    paper_bgcolor: "white",
    plot_bgcolor: "white",
    font: { size: 12, ...chart.layout.font, family: "Arial, Helvetica, sans-serif", color: INK },
  };
  if (document.querySelector(".synthetic") && !layout.title?.text) {
    const place = { x: 0.99, xanchor: "right", y: 0.99, yanchor: "top", yref: "container", automargin: true };
    layout.title = { text: "Synthetic data", font: { size: 11 }, ...place };
  }
  return { data: chart.data, layout };
}

function save(chart, format) {
  const key = chart.closest("[class*='st-key-']")?.className.match(/st-key-(\S+?)(-\d+)?(\s|$)/)[1] ?? "chart";
  const size = { width: Math.min(chart.clientWidth, WIDEST_PX), height: chart.clientHeight, scale: SCALES[format] };
  return window.Plotly.downloadImage(forPaper(chart), { format, filename: `afscope-${key}`, ...size });
}

function addButtons() {
  for (const chart of document.querySelectorAll(".js-plotly-plot:not(:has(> .af-files))")) {
    const row = Object.assign(document.createElement("div"), { className: "af-files" });
    for (const format of Object.keys(SCALES)) {
      const name = format.toUpperCase();
      const button = { textContent: `↓ ${name}`, ariaLabel: `Chart as ${name}`, onclick: () => save(chart, format) };
      row.append(Object.assign(document.createElement("button"), button));
    }
    chart.append(row);
  }
}

// A wide window is assumed, so it never costs a second drawing.
function tellWidth({ width }, setStateValue) {
  const fitting = innerWidth <= PHONE_UP_TO_PX ? PHONE_PX : innerWidth <= TABLET_UP_TO_PX ? TABLET_PX : WIDE_PX;
  if (fitting !== width) setStateValue("width", fitting);
}

export default function ({ data, setStateValue }) {
  window.onresize = () => tellWidth(data, setStateValue);
  tellWidth(data, setStateValue);
  window.afscopeCharts ??= new MutationObserver(addButtons);
  window.afscopeCharts.observe(document.body, { childList: true, subtree: true });
  addButtons();
}
