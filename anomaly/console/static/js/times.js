// Pages arrive in UTC; this shows them in the chosen zone.
import { preference } from "./preferences.js";

export const isLocal = () => preference("zone", "utc") === "local";

/** What a clock in the chosen zone shows, as 2025-03-04T09:13:00.000. */
export function wallClock(milliseconds) {
  const offset = isLocal() ? new Date(milliseconds).getTimezoneOffset() * 60_000 : 0;
  return new Date(milliseconds - offset).toISOString().slice(0, -1);
}

export const fromWallClock = (text) => new Date(isLocal() ? text : `${text}Z`).toISOString().replace(".000", "");

function ago(milliseconds) {
  const seconds = Math.max((Date.now() - milliseconds) / 1000, 0);
  const units = [["days", 86400], ["h", 3600], ["min", 60]];
  const [unit, size] = units.find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  return `${Math.floor(seconds / size)} ${unit} ago`;
}

export function showAges(root = document) {
  for (const each of root.querySelectorAll("[data-ago]")) each.textContent = ago(Date.parse(each.dataset.ago));
}

export function showTimes(root = document) {
  for (const time of root.querySelectorAll("time")) {
    time.textContent = wallClock(Date.parse(time.dateTime)).slice(0, 19).replace("T", " ");
    time.title = time.dateTime;
  }
  const zone = isLocal() ? Intl.DateTimeFormat().resolvedOptions().timeZone : "UTC";
  for (const label of root.querySelectorAll("[data-zone]")) label.textContent = zone;
  showAges(root);
}
