// What every page has: preferences, times and copy buttons.
import { bindPreferences } from "./preferences.js";
import { showTimes } from "./times.js";

async function copy(button) {
  const code = button.parentElement.querySelector("code");
  let copied = true;
  try {
    await navigator.clipboard.writeText(code.textContent);
  } catch {
    // Browsers give no clipboard to pages that came over plain HTTP from another machine.
    getSelection().selectAllChildren(code);
    copied = document.execCommand("copy");
  }
  button.textContent = copied ? "Copied" : "Selected";
  setTimeout(() => (button.textContent = "Copy"), 1500);
}

export function startWidgets() {
  bindPreferences();
  showTimes();
  document.addEventListener("preferences", () => showTimes());
  document.addEventListener("click", ({ target }) => target.matches("[data-copy]") && copy(target));
}
