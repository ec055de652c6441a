// Points and health.
import { startCharts, watchCharts } from "./charts.js";
import { startFrame } from "./frame.js";
import { onKey } from "./keyboard.js";

const [find, onlyLearning] = ["find-point", "only-learning"].map((id) => document.getElementById(id));

function narrowPoints() {
  for (const row of document.querySelectorAll(".points tbody tr")) {
    const named = row.cells[0].textContent.toLowerCase().includes(find.value.trim().toLowerCase());
    row.hidden = !named || (onlyLearning.checked && !row.querySelector(".warning"));
  }
}

document.getElementById("watched").addEventListener("input", narrowPoints);
document.addEventListener("live:before", (event) => event.target.querySelector(".chart:hover") && event.preventDefault());
document.addEventListener("live:after", () => {
  narrowPoints();
  watchCharts();
});
onKey("/", () => find.focus());

startFrame();
startCharts();
