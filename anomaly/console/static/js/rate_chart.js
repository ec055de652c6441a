// An alert's rate against the expected band, with the incident shaded.
import { asText, baseLayout, edgesOf, shading, steps } from "./chart_theme.js";
import { wallClock } from "./times.js";

/** One closed outline for each stretch in which the band is known. */
function bandOutline(data, edges, floor) {
  const [x, y] = [[], []];
  let stretch = [];
  const close = () => {
    for (const step of stretch) {
      x.push(edges[step], edges[step + 1]);
      y.push(...Array(2).fill(Math.max(data.high[step], floor)));
    }
    for (const step of stretch.reverse()) {
      x.push(edges[step + 1], edges[step]);
      y.push(...Array(2).fill(Math.max(data.low[step], floor)));
    }
    x.push(null);
    y.push(null);
    stretch = [];
  };
  data.observed.forEach((_, step) => {
    if (Number.isFinite(data.low[step]) && Number.isFinite(data.high[step])) stretch.push(step);
    else if (stretch.length) close();
  });
  close();
  return { x, y, mode: "none", fill: "toself", hoverinfo: "skip" };
}

export function rateChart(data, colours, logarithmic) {
  const edges = edgesOf(data, data.observed.length);
  const positive = [...data.observed, ...data.expected, ...data.high].filter((value) => value > 0);
  const floor = logarithmic && positive.length ? Math.min(...positive) / 2 : -Infinity;
  const layout = baseLayout(colours, edges, data.observed, logarithmic);
  layout.yaxis.title = { text: asText(data.unit), font: { size: 11 }, standoff: 6 };
  layout.shapes = [shading(data.incident, colours.incident)];
  const traces = [
    { ...bandOutline(data, edges, floor), fillcolor: colours.band },
    steps("Expected", edges, data.expected, data.unit, { color: colours.quiet, width: 1.5, dash: "dot" }),
    steps("Observed", edges, data.observed, data.unit, { color: colours.accent, width: 2 }),
  ];
  if (data.capacity) {
    const line = { color: colours.critical, width: 1.5, dash: "dash" };
    traces.push(steps("Capacity", edges, data.observed.map(() => data.capacity), data.unit, line));
    const y = logarithmic ? Math.log10(data.capacity) : data.capacity;
    const place = { x: wallClock(data.start), y, xanchor: "left", yanchor: "top", showarrow: false };
    layout.annotations = [{ ...place, text: "Capacity", font: { color: colours.critical } }];
  }
  return { traces, layout };
}
