// A whole run, with its learning period and its alerts.
import { scaleOf } from "./chart_scale.js";
import { asText, baseLayout, edgesOf, shading, steps } from "./chart_theme.js";
import { wallClock } from "./times.js";

const SYMBOLS = { low: "circle", medium: "square", high: "triangle-down", critical: "diamond" };
const MOST_SHADED = 60; // plotly is slow with many shapes; the markers show the rest

export function timelineChart(data, colours, logarithmic) {
  const edges = edgesOf(data, data.mean.length);
  const end = data.start + data.mean.length * data.step_seconds * 1000;
  const scale = scaleOf(data.peak, logarithmic, 3);
  const layout = baseLayout(colours, edges, scale);
  const brief = data.alerts.filter(({ span }) => span[1] - span[0] < (end - data.start) / 10);
  layout.yaxis = { ...layout.yaxis, nticks: 4, domain: [0, 0.88] };
  layout.yaxis2 = { domain: [0.88, 1], range: [-1, 1], visible: false, fixedrange: true };
  layout.margin.t = 0;
  layout.shapes = [
    { ...shading([data.start, data.judged_from ?? end], colours.band), opacity: 0.6 },
    ...brief.slice(-MOST_SHADED).map((alert) => shading(alert.span, colours.incident)),
  ];
  const markers = {
    x: data.alerts.map((alert) => wallClock(alert.span[0])),
    y: data.alerts.map(() => 0),
    yaxis: "y2",
    mode: "markers",
    cliponaxis: false,
    marker: {
      size: 8,
      color: data.alerts.map((alert) => colours[alert.severity]),
      symbol: data.alerts.map((alert) => SYMBOLS[alert.severity]),
    },
    text: data.alerts.map((alert) => asText(alert.label)),
    customdata: data.alerts.map((alert) => data.link + encodeURIComponent(alert.id)),
    hovertemplate: "%{text}<extra></extra>",
  };
  const spans = {
    x: data.alerts.flatMap(({ span }) => [...span.map(wallClock), null]),
    y: data.alerts.flatMap(() => [0, 0, null]),
    yaxis: "y2",
    mode: "lines",
    line: { color: colours.critical, width: 2 },
    opacity: 0.35,
    hoverinfo: "skip",
  };
  const traces = [
    steps("Peak", edges, data.peak, data.unit, scale, { color: colours.peak, width: 1 }),
    steps("Mean", edges, data.mean, data.unit, scale, { color: colours.accent, width: 1.3 }),
    spans,
    markers,
  ];
  return { traces, layout };
}
