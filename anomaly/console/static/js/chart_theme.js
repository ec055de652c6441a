// What all charts share: colours, axes, and turning slots into lines.
import { abbreviated } from "./chart_scale.js";
import { wallClock } from "./times.js";

/** Plotly needs plain colours, so let the browser resolve the theme's variables. */
export function palette() {
  const probe = document.body.appendChild(document.createElement("i"));
  const colours = {};
  for (const name of "surface line text quiet accent peak band incident low medium high critical".split(" ")) {
    probe.style.color = `var(--${name})`;
    colours[name] = getComputedStyle(probe).color;
  }
  probe.remove();
  return colours;
}

/** Plotly reads its labels as a subset of HTML. */
export const asText = (text) => text.replace(/[&<>%]/g, (character) => `&#${character.charCodeAt(0)};`);

/** The edges of a series' steps, one more than it has values. */
export const edgesOf = (data, count) =>
  Array.from({ length: count + 1 }, (_, step) => wallClock(data.start + step * data.step_seconds * 1000));

function readable(value, unit) {
  if (value === null) return "";
  const [digits, prefix] = abbreviated(value);
  return asText(unit === "bit/s" ? `${digits} ${prefix}${unit}` : `${digits}${prefix} ${unit}`);
}

/** A line that holds each value for its whole step, also before a gap. */
export function steps(name, edges, values, unit, scale, line) {
  const x = [];
  const y = [];
  values.forEach((value, step) => {
    x.push(edges[step]);
    y.push(value);
    if (value !== null && (values[step + 1] ?? null) === null) {
      x.push(edges[step + 1]);
      y.push(value);
    }
  });
  const text = y.map((value) => readable(value, unit));
  return { name, x, y: y.map(scale.place), text, mode: "lines", line: { shape: "hv", ...line }, hovertemplate: "%{text}" };
}

export function shading([from, to], fillcolor) {
  const [x0, x1] = [wallClock(from), wallClock(to)];
  return { type: "rect", yref: "paper", x0, x1, y0: 0, y1: 1, fillcolor, line: { width: 0 }, layer: "below" };
}

export function baseLayout(colours, edges, scale) {
  const axis = { gridcolor: colours.line, linecolor: colours.line, zeroline: false };
  return {
    uirevision: edges[0], // a zoom outlasts a change of theme or scale
    margin: { l: 58, r: 12, t: 8, b: 34 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: colours.quiet },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    hovermode: "x unified",
    hoverlabel: { bgcolor: colours.surface, bordercolor: colours.line, font: { color: colours.text, size: 12 } },
    xaxis: {
      ...axis,
      type: "date",
      range: [edges[0], edges.at(-1)],
      showgrid: false,
      showline: true,
      ticks: "outside",
      ticklen: 3,
      tickcolor: colours.line,
      hoverformat: "%Y-%m-%d %H:%M:%S",
      spikecolor: colours.quiet,
      spikethickness: 1,
    },
    yaxis: { ...axis, ...scale.axis, type: "linear", rangemode: "tozero", fixedrange: true, ticklabelstandoff: 4 },
  };
}
