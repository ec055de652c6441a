// The filter form and the page's address, kept in step.
import { refresh } from "./live.js";
import { fromWallClock, wallClock } from "./times.js";

const TYPING_MS = 200;
const form = document.getElementById("filter");
const [period, between] = ["period", "between"].map((id) => document.getElementById(id));
const BOUNDS = ["since", "until"];

function showPeriod() {
  const query = new URLSearchParams(location.search);
  const since = query.get("since") ?? "";
  const isDate = (text) => /^\d{4}-/.test(text ?? "");
  for (const name of BOUNDS) {
    const text = query.get(name);
    const time = isDate(text) ? Date.parse(/T[\d:.]+$/.test(text) ? `${text}Z` : text) : NaN;
    form.elements[name].value = Number.isNaN(time) ? "" : wallClock(time).slice(0, 19);
  }
  between.hidden = !(isDate(since) || query.get("until"));
  if (between.hidden && ![...period.options].some((option) => option.value === since)) {
    period.add(new Option(`Last ${since}`, since));
  }
  period.value = between.hidden ? since : "between";
}

function addressOfForm() {
  const query = new URLSearchParams(location.search);
  const values = { ...Object.fromEntries(new FormData(form)), offset: "" };
  between.hidden = period.value !== "between";
  for (const name of BOUNDS) values[name] = between.hidden || !values[name] ? "" : fromWallClock(values[name]);
  if (between.hidden) values.since = period.value;
  for (const [name, value] of Object.entries(values)) {
    if (value) query.set(name, value);
    else query.delete(name);
  }
  return query.size ? `/?${query}` : "/";
}

export function startFilter(beforeChange) {
  let typing;
  function apply() {
    clearTimeout(typing);
    const address = addressOfForm();
    if (address === location.pathname + location.search) return;
    history.replaceState(null, "", address);
    beforeChange();
    refresh();
  }
  form.addEventListener("change", apply);
  form.addEventListener("input", ({ target }) => {
    // Half an address or half a point's name matches nothing, so those wait for Enter.
    if (target.name !== "q" && target.value) return;
    clearTimeout(typing);
    typing = setTimeout(apply, TYPING_MS);
  });
  form.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" || !event.target.matches("input")) return;
    event.stopPropagation();
    event.target.blur();
    apply();
  });
  form.addEventListener("submit", (event) => event.preventDefault());
  document.addEventListener("preferences", showPeriod);
  showPeriod();
}
