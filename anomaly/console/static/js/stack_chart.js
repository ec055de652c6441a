// The kept traffic over time, in layers.
import { scaleOf } from "./chart_scale.js";
import { asText, baseLayout, edgesOf, steps } from "./chart_theme.js";
import { wallClock } from "./times.js";

// Okabe and Ito's colours, which most colour-blind people can tell apart.
const LAYERS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#b8a800", "#7a5cc7"];

export function stackChart(data, colours) {
  const edges = edgesOf(data, data.rates[0].length);
  const scale = scaleOf(data.rates.flat(), false);
  const layout = { ...baseLayout(colours, edges, scale), showlegend: true, hovermode: "closest", barmode: "stack", bargap: 0 };
  layout.legend = { orientation: "h", traceorder: "normal", y: -0.18 };
  layout.yaxis.title = { text: asText(data.unit), font: { size: 11 }, standoff: 6 };
  const traces = data.rates.flatMap((rates, layer) => {
    if (!rates.some(Boolean)) return [];
    const { name, text } = steps(asText(data.names[layer]), edges, rates, data.unit, scale);
    const marker = { color: data.names[layer] === "others" ? colours.quiet : LAYERS[layer], line: { width: 0 } };
    const place = { x: edges.slice(0, -1), y: rates, offset: 0, width: data.step_seconds * 1000 };
    return { type: "bar", name, ...place, marker, hovertext: text, hoverinfo: "name+text+x", customdata: rates.map(() => data.links[layer]) };
  });
  if (data.expected?.length) {
    const [x, y] = [data.expected.map(([at]) => wallClock(at)), data.expected.map(([, rate]) => rate)];
    traces.push({ name: "Expected", x, y, mode: "lines", line: { color: colours.text, width: 1.5, dash: "dot" }, hoverinfo: "skip" });
  }
  return { traces, layout };
}
