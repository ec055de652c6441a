// Says what an action did, and offers to undo it.
import { refresh } from "./live.js";

const SHOWN_MS = 10_000;
const toast = document.getElementById("toast");
const button = toast.querySelector("button");
let hiding;
let undo = null;

export const alerts = (count) => `${count.toLocaleString("en")} alert${count === 1 ? "" : "s"}`;

export function say(text, { failure = false, undoing = null } = {}) {
  toast.querySelector("span").textContent = text;
  toast.classList.toggle("failure", failure);
  [toast.hidden, button.hidden, undo] = [false, !undoing, undoing];
  clearTimeout(hiding);
  hiding = setTimeout(() => ([toast.hidden, undo] = [true, null]), SHOWN_MS);
}

let queue = Promise.resolve();

/** Runs `work` after all earlier work, so that keys pressed in quick succession each find the page up to date. */
export function inTurn(work) {
  queue = queue.then(work).catch((error) => say(error.message, { failure: true }));
}

button.addEventListener("click", () =>
  inTurn(async () => {
    if (!undo) return;
    const { changed } = await undo();
    await refresh();
    say(`Undone for ${alerts(changed)}.`);
  }),
);
