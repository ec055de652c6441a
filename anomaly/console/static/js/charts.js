// Draws each [data-chart] when it comes near the screen, and again when its looks change.
import { palette } from "./chart_theme.js";
import { rateChart } from "./rate_chart.js";
import { stackChart } from "./stack_chart.js";
import { timelineChart } from "./timeline_chart.js";

const BUILDERS = { rate: rateChart, stack: stackChart, timeline: timelineChart };
const CONFIG = { displayModeBar: false, showTips: false, doubleClick: "reset" };
const drawn = new Set();

function drawChart(chart, colours = palette(), width = chart.clientWidth) {
  const data = JSON.parse(chart.dataset.chart);
  const logarithmic = chart.closest(".card").querySelector("[data-logarithmic]")?.checked;
  const { traces, layout } = BUILDERS[data.kind](data, colours, logarithmic);
  const first = !drawn.has(chart);
  if (first) chart.replaceChildren();
  drawn.add(chart);
  Plotly.react(chart, traces, { ...layout, width, height: chart.clientHeight }, CONFIG);
  if (!first) return;
  chart.on("plotly_relayout", (change) => {
    const detail = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
    if (detail[0]) chart.dispatchEvent(new CustomEvent("chart:zoom", { bubbles: true, detail }));
  });
  chart.on("plotly_click", ({ points }) => {
    const link = points.find((point) => point.customdata)?.customdata;
    if (link) location.assign(link);
  });
}

const nearScreen = new IntersectionObserver(
  (entries) => {
    for (const { target } of entries.filter((entry) => entry.isIntersecting)) {
      nearScreen.unobserve(target);
      drawChart(target);
    }
  },
  { rootMargin: "600px" },
);

/** Call again whenever part of the page has been replaced. */
export function watchCharts() {
  if (!window.Plotly) return; // it loads in the background, so that keys work meanwhile
  for (const chart of drawn) {
    if (chart.isConnected) continue;
    Plotly.purge(chart);
    drawn.delete(chart);
  }
  nearScreen.disconnect();
  for (const chart of document.querySelectorAll("[data-chart]")) if (!drawn.has(chart)) nearScreen.observe(chart);
}

export function redrawCharts() {
  const colours = palette();
  for (const chart of drawn) drawChart(chart, colours);
}

export function drawAllCharts(width) {
  const colours = palette();
  for (const chart of document.querySelectorAll("[data-chart]")) drawChart(chart, colours, width);
}

export function startCharts() {
  let resizing;
  addEventListener("resize", () => {
    clearTimeout(resizing);
    resizing = setTimeout(redrawCharts, 150);
  });
  document.addEventListener("preferences", redrawCharts);
  document.addEventListener("change", ({ target }) => {
    if (!target.matches("[data-logarithmic]") || !window.Plotly) return;
    for (const chart of target.closest(".card").querySelectorAll("[data-chart]")) drawChart(chart);
  });
  document.getElementById("plotly")?.addEventListener("load", watchCharts);
  watchCharts();
}
