// The vertical axis. Rates are often 0, which plotly's logarithmic axis cannot show, so ours is linear near 0.

const MOST_DECADES = 6;
const PREFIXES = " kMGTP";

/** Three digits and an SI prefix, as ["37.8", "k"]. */
export function abbreviated(value) {
  const rounded = Number(value.toPrecision(3));
  const power = Math.min(Math.max(Math.floor(Math.log10(Math.abs(rounded)) / 3), 0), PREFIXES.length - 1);
  return [String(Number((rounded / 1000 ** power).toPrecision(3))), PREFIXES[power].trim()];
}

function linearScale(values) {
  const small = !values.some((value) => Math.abs(value) >= 1);
  const axis = { tickmode: "auto", nticks: 5, exponentformat: small ? "none" : "SI", minexponent: 2 };
  return { place: (value) => value, axis };
}

function logarithmicScale(values, mostTicks) {
  const sizes = values.filter(Boolean).map(Math.abs).sort((a, b) => a - b);
  if (!sizes.length) return linearScale(values);
  const top = Math.floor(Math.log10(sizes.at(-1)));
  const bottom = Math.max(Math.floor(Math.log10(sizes[Math.floor(sizes.length / 10)])), top - MOST_DECADES);
  const place = (value) => (value === null ? null : Math.asinh(value / 10 ** bottom * 2));
  const ticks = [0];
  const stride = Math.ceil((top - bottom + 1) / mostTicks);
  for (let power = top; power >= bottom + (stride > 1); power -= stride) ticks.push(10 ** power, -(10 ** power));
  const ticktext = ticks.map((tick) => abbreviated(tick).join(""));
  return { place, axis: { tickmode: "array", tickvals: ticks.map(place), ticktext } };
}

/** `place` turns a value into its height, and `axis` holds plotly's settings for the ticks. */
export const scaleOf = (values, logarithmic, mostTicks) =>
  logarithmic ? logarithmicScale(values, mostTicks) : linearScale(values);
