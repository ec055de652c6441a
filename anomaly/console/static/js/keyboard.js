// A key runs the page's own handler, or else clicks the control that names it in data-key.

const handlers = new Map();
const REPEATING = new Set(["j", "k"]); // holding a triage key down must not run through the queue

export const onKey = (key, handler) => handlers.set(key, handler);

function handle(event) {
  const { key, target } = event;
  if (key === "Enter" && (event.ctrlKey || event.metaKey)) return target.form?.requestSubmit();
  const isCommand = (event.ctrlKey || event.metaKey || event.altKey) && !event.getModifierState("AltGraph");
  if (isCommand || event.isComposing || document.querySelector("dialog[open]")) return;
  if (target.matches("input:not([type=checkbox]), textarea, select")) {
    if (key !== "Escape") return;
    event.preventDefault(); // it would also empty a search field
    return target.blur();
  }
  if ((key === "Enter" && target.matches("a, button, summary")) || (event.repeat && !REPEATING.has(key))) return;
  const control = document.querySelector(`[data-key="${CSS.escape(key)}"]`);
  const handler = handlers.get(key) ?? (control && (() => control.click()));
  if (!handler) return;
  event.preventDefault();
  handler();
}

export const startKeyboard = () => document.addEventListener("keydown", handle);
