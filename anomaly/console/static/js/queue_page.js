// The queue: the highlighted row, the selection, and keeping both through live updates.
import { startFrame } from "./frame.js";
import { onKey } from "./keyboard.js";
import { refresh } from "./live.js";
import { startFilter } from "./queue_filter.js";
import { alerts, inTurn } from "./toast.js";
import { startTriage } from "./triage.js";

const AIMING_MS = 1200; // rows stay put for this long after the pointer moved over them

const byId = (id) => document.getElementById(id);
const rows = () => [...document.querySelectorAll("#rows tbody tr")];
const selected = new Set();
let everything = false; // the selection is all that meets the filter, on every page
let cursor = { id: decodeURIComponent(location.hash.slice(1)), index: 0 };
let anchor = 0; // where a shift-click's range begins
let asOf = Number(document.body.dataset.change);
let pointedAt = 0;

const total = () => Number(byId("rows").dataset.total);
const current = () => rows()[cursor.index];

function moveTo(index) {
  const all = rows();
  index = Math.max(Math.min(index, all.length - 1), 0);
  cursor = { id: all[index]?.dataset.id, index };
  paint();
}

/** The cursor stays on its alert, or if that has gone, on the one that took its place. */
function findCursor() {
  const ids = rows().map((row) => row.dataset.id);
  for (const id of selected) if (!ids.includes(id)) selected.delete(id);
  moveTo(ids.includes(cursor.id) ? ids.indexOf(cursor.id) : cursor.index);
}

function paint() {
  const all = rows();
  all.forEach((row, index) => {
    row.classList.toggle("cursor", index === cursor.index);
    row.querySelector("input").checked = selected.has(row.dataset.id);
  });
  const wholePage = all.length > 0 && selected.size === all.length;
  everything &&= wholePage;
  Object.assign(byId("select-page"), { checked: wholePage, indeterminate: selected.size > 0 && !wholePage });
  byId("selection").textContent = selected.size ? `${alerts(everything ? total() : selected.size)} selected` : "Actions apply to the highlighted alert";
  byId("select-all").hidden = everything || !wholePage || total() === all.length;
  byId("select-all").textContent = `Select all ${total().toLocaleString("en")}`;
  document.querySelector(".toolbar").hidden = !all.length;
  document.querySelector("[data-action=silence]").disabled = selected.size > 1;
}

function select(someRows, wanted) {
  for (const { dataset } of someRows) selected[wanted ? "add" : "delete"](dataset.id);
  paint();
}

function subject() {
  const chosen = selected.size ? rows().filter((row) => selected.has(row.dataset.id)) : [current()];
  if (!chosen[0]) return null;
  const which = everything
    ? { filter: JSON.parse(byId("rows").dataset.filter), as_of: asOf }
    : { ids: chosen.map((row) => row.dataset.id) };
  return { which, count: everything ? total() : chosen.length, example: chosen[0].dataset };
}

function step(by) {
  moveTo(cursor.index + by);
  document.activeElement.blur();
  current()?.scrollIntoView({ block: "nearest" });
}

function clickRow(event) {
  const row = event.target.closest("#rows tbody tr");
  if (!row) return;
  const index = rows().indexOf(row);
  if (event.target.matches("input")) {
    const from = event.shiftKey ? anchor : index;
    select(rows().slice(Math.min(from, index), Math.max(from, index) + 1), event.target.checked);
    anchor = index;
    moveTo(index);
  } else if (!event.target.closest("a, .pick") && getSelection().isCollapsed) {
    row.querySelector("a").click();
  }
}

const clearSelection = () => select(rows(), false);

document.addEventListener("click", clickRow);
document.addEventListener("pointermove", ({ target }) => target.closest?.("#rows") && (pointedAt = Date.now()));
byId("select-page").addEventListener("change", ({ target }) => select(rows(), target.checked));
byId("select-all").addEventListener("click", () => {
  everything = true;
  paint();
});
byId("held").addEventListener("click", () => {
  everything = false;
  refresh();
});
document.addEventListener("live:before", (event) => {
  if (event.target.id !== "rows") return;
  if (selected.size) byId("held").hidden = false;
  if (selected.size || Date.now() - pointedAt < AIMING_MS) event.preventDefault();
});
document.addEventListener("live:after", (event) => {
  if (event.target.id !== "rows") return;
  byId("held").hidden = true;
  asOf = event.detail;
  findCursor();
});

onKey("j", () => inTurn(() => step(1)));
onKey("k", () => inTurn(() => step(-1)));
onKey("x", () => inTurn(() => current() && select([current()], !selected.has(cursor.id))));
onKey("Enter", () => inTurn(() => current()?.querySelector("a").click()));
onKey("Escape", clearSelection);
onKey("/", () => document.querySelector("[name=q]").select());

startFrame();
startTriage(subject, clearSelection);
startFilter(() => {
  clearSelection();
  cursor = { id: null, index: 0 };
});
findCursor();
if (location.hash) current()?.scrollIntoView({ block: "center" });
