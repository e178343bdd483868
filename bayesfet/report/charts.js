// Draws the page's charts. Labels come from users' files, so text only ever enters as text.
"use strict";

const AXIS = {
  hoverformat: ".4~g", zerolinecolor: "#aab2bb",
  gridcolor: "#e9edf0", linecolor: "#8a949e", showline: true, ticks: "outside", ticklen: 3,
  tickcolor: "#8a949e", title: { standoff: 6, font: { size: 12 } },
};
const TEMPLATE = {
  layout: {
    font: { family: "system-ui, sans-serif", size: 11, color: "#1d2733" },
    xaxis: AXIS, yaxis: AXIS, hovermode: "closest", hoverlabel: { namelength: -1 },
    legend: { orientation: "h", x: 0.06, y: 1, yanchor: "bottom", tracegroupgap: 0, itemsizing: "constant" },
  },
};
// Named one by one, so that no later Plotly adds a button that sends data anywhere.
const CONFIG = {
  responsive: true, displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};

function draw(target, figure) {
  const layout = { ...figure.layout, template: TEMPLATE };
  // Over few decades, Plotly would label every digit, and the labels overlap.
  for (const axis of Object.values(layout)) {
    if (axis?.type === "log") axis.nticks = axis.range?.[1] - axis.range?.[0] > 6 ? 12 : 4;
  }
  return Plotly.react(target, figure.data, layout, CONFIG);
}

function dataOf(element) {
  return JSON.parse(element.querySelector("script").textContent);
}

function offer(select, names) {
  const before = select.selectedOptions[0]?.text;
  select.replaceChildren(...names.map((name, k) => new Option(name, k)));
  select.selectedIndex = Math.max(names.indexOf(before), 0);
}

// A chart is drawn when it nears the screen, so that a long report opens at once.
const waiting = new Map();
function release(element) {
  waiting.get(element)?.();
  waiting.delete(element);
}
const watcher = new IntersectionObserver(
  (seen) => seen.filter((one) => one.isIntersecting).forEach((one) => release(one.target)),
  { rootMargin: "300px" },
);
addEventListener("beforeprint", () => [...waiting.keys()].forEach(release));

for (const element of document.querySelectorAll("figure.chart")) {
  const select = element.querySelector("select");
  const show = () => draw(element.querySelector(".plot"), dataOf(element)[select?.selectedIndex ?? 0]);
  select?.addEventListener("change", show);
  waiting.set(element, show);
  watcher.observe(element);
}
