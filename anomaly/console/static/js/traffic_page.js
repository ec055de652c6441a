// The explorer, a host's page, and "why no alert?".
import { startCharts } from "./charts.js";
import { startFrame } from "./frame.js";
import { fromWallClock } from "./times.js";

// A zoom is a new address, so that it gets finer steps and can be shared.
document.addEventListener("chart:zoom", ({ detail }) => {
  const query = new URLSearchParams(location.search);
  const [since, until] = detail.map((text) => fromWallClock(text.length > 10 ? text.replace(" ", "T").slice(0, 19) : `${text}T00:00`));
  if (since === until) return;
  query.set("since", since);
  query.set("until", until);
  location.search = query;
});

document.addEventListener("formdata", ({ formData }) => {
  for (const [name, value] of [...formData]) if (!value.trim()) formData.delete(name);
});

startFrame();
startCharts();
