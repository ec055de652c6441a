// An alert's rate against the expected band, with the incident shaded.
import { scaleOf } from "./chart_scale.js";
import { asText, baseLayout, edgesOf, shading, steps } from "./chart_theme.js";
import { wallClock } from "./times.js";

/** One closed outline for each stretch in which the band is known. */
function bandOutline(data, edges, scale) {
  const [x, y] = [[], []];
  let stretch = [];
  const close = () => {
    for (const step of stretch) {
      x.push(edges[step], edges[step + 1]);
      y.push(...Array(2).fill(scale.place(data.high[step])));
    }
    for (const step of stretch.reverse()) {
      x.push(edges[step + 1], edges[step]);
      y.push(...Array(2).fill(scale.place(data.low[step])));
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
  const scale = scaleOf([...data.observed, ...data.high, data.capacity], logarithmic, 7);
  const layout = baseLayout(colours, edges, scale);
  layout.yaxis.title = { text: asText(data.unit), font: { size: 11 }, standoff: 6 };
  layout.shapes = [shading(data.incident, colours.incident)];
  const traces = [
    { ...bandOutline(data, edges, scale), fillcolor: colours.band },
    steps("Expected", edges, data.expected, data.unit, scale, { color: colours.quiet, width: 1.5, dash: "dot" }),
    steps("Observed", edges, data.observed, data.unit, scale, { color: colours.accent, width: 2 }),
  ];
  if (data.capacity) {
    const line = { color: colours.critical, width: 1.5, dash: "dash" };
    traces.push(steps("Capacity", edges, data.observed.map(() => data.capacity), data.unit, scale, line));
    const y = scale.place(data.capacity);
    const place = { x: wallClock(data.start), y, xanchor: "left", yanchor: "top", showarrow: false };
    layout.annotations = [{ ...place, text: "Capacity", font: { color: colours.critical } }];
  }
  return { traces, layout };
}
