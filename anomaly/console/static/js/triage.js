// The triage buttons, for whatever the page says that they apply to.
import { refresh } from "./live.js";
import { preference } from "./preferences.js";
import { act } from "./requests.js";
import { alerts, inTurn, say } from "./toast.js";

const DONE = {
  acknowledge: "acknowledged",
  "close-true": "closed as true",
  "close-false": "closed as false",
  reopen: "reopened",
  assign: "assigned",
  unassign: "left unassigned",
  comment: "commented on",
};

function fill(dialog, texts) {
  for (const [name, text] of Object.entries(texts)) {
    for (const place of dialog.querySelectorAll(`[data-${name}]`)) place.textContent = text;
  }
}

/** The form's values, or null if it was cancelled. */
function ask(dialog) {
  const form = dialog.querySelector("form");
  dialog.showModal();
  if (document.activeElement.type === "text") document.activeElement.select();
  return new Promise((resolve) => {
    form.onsubmit = () => resolve(Object.fromEntries(new FormData(form)));
    dialog.onclose = () => dialog.open || resolve(null);
  });
}

export async function triage(which, body) {
  const { changed, change } = await act("triage", { ...which, ...body });
  const undoing = changed && body.action !== "comment" ? () => act(`triage/${change}/undo`) : null;
  return [changed ? `${alerts(changed)} ${DONE[body.action]}.` : "Nothing to change.", { undoing }];
}

async function askAndTriage(action, subject) {
  const dialog = document.getElementById(["assign", "comment"].includes(action) ? action : "confirm");
  fill(dialog, { subject: alerts(subject.count) });
  if (action === "assign") dialog.querySelector("input").value = preference("author", "");
  const answers = dialog.id !== "confirm" || subject.which.filter ? await ask(dialog) : {};
  if (!answers) return null;
  const body = action === "assign" && !answers.assignee.trim() ? { action: "unassign" } : { action, ...answers };
  const outcome = await triage(subject.which, body);
  dialog.querySelector("form").reset(); // only now, so that a comment that failed to send is still there
  return outcome;
}

async function askAndSilence({ id, point, type, severity }) {
  const dialog = document.getElementById("silence");
  const menu = dialog.querySelector("[name=severity]");
  dialog.querySelector("form").reset();
  fill(dialog, { point, type });
  menu.value = severity;
  for (const option of menu.options) option.disabled = option.index < menu.selectedIndex;
  const answers = await ask(dialog);
  if (!answers) return null;
  const rule = await act("silences", { like: id, ...answers });
  return [`Rule ${rule.id} silenced ${alerts(rule.silenced)}.`, { undoing: () => act(`silences/${rule.id}/undo`) }];
}

/** `subjectOf` gives null, or {which: ids or a filter, count, example: one alert's dataset}. */
export function startTriage(subjectOf, afterwards = () => {}) {
  async function run(action) {
    const subject = subjectOf();
    if (!subject) return;
    const outcome = await (action === "silence" ? askAndSilence(subject.example) : askAndTriage(action, subject));
    if (!outcome) return;
    afterwards();
    await refresh();
    say(...outcome);
  }
  for (const button of document.querySelectorAll("[data-action]")) {
    button.addEventListener("click", (event) => {
      if (event.detail) button.blur(); // or a later Enter, meant to open an alert, would press it again
      inTurn(() => run(button.dataset.action));
    });
  }
}
