// The report's entry point.
import { drawAllCharts, redrawCharts, startCharts } from "./charts.js";
import { startWidgets } from "./widgets.js";

const PRINTED_CHART_WIDTH = 846; // report.css gives the page 880, less a card's padding

startWidgets();
startCharts();
document.getElementById("print").addEventListener("click", () => print());

let restoreScreen = () => {};
addEventListener("beforeprint", () => {
  const { dataset } = document.documentElement;
  const theme = dataset.theme;
  const folded = document.querySelectorAll("details:not([open])");
  dataset.theme = "light";
  for (const details of folded) details.open = true;
  drawAllCharts(PRINTED_CHART_WIDTH);
  restoreScreen = () => {
    dataset.theme = theme;
    for (const details of folded) details.open = false;
    redrawCharts();
  };
});
addEventListener("afterprint", () => restoreScreen());
