// Starts what every page of the console has.
import { startKeyboard } from "./keyboard.js";
import { startLive } from "./live.js";
import { startWidgets } from "./widgets.js";

export function startFrame() {
  startLive();
  startWidgets();
  startKeyboard();
  document.getElementById("show-help").addEventListener("click", () => document.getElementById("help").showModal());
  document.addEventListener("click", ({ target }) => target.matches("[data-cancel]") && target.closest("dialog").close());
  // A menu that kept the focus after the mouse chose from it would take the next j or k for itself.
  let byMouse = false;
  document.addEventListener("pointerdown", () => (byMouse = true));
  document.addEventListener("keydown", () => (byMouse = false));
  document.addEventListener("change", ({ target }) => byMouse && target.matches("select") && target.blur());
  document.body.dataset.ready = "";
}
