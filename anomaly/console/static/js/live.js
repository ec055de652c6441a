// Keeps a page current: when the store changes, fetch the page again and swap the [data-live] parts that differ.
import { fetchPage, request } from "./requests.js";
import { showAges, showTimes } from "./times.js";

const POLL_MS = 1000;
const OLDEST_MS = 30_000; // rules expire and pipelines fall silent without any change in the store
const PATIENCE_MS = 30_000;

const partsOf = (page) => [...page.querySelectorAll("[data-live]")];
const served = new Map(partsOf(document).map((part) => [part.dataset.live, part.outerHTML]));
let change = Number(document.body.dataset.change);
let refreshedAt = Date.now();
let latestRefresh = 0;
let asking = 0; // refreshes under way that the user asked for, which a poll must not overtake
let waiting = null; // a fetched page with parts that could not be swapped yet

function isInUse(part) {
  const selection = getSelection();
  return (!selection.isCollapsed && selection.containsNode(part, true)) || part.matches("select:focus");
}

function swap(part, fresh) {
  for (const details of part.querySelectorAll("details[data-keep][open]")) {
    fresh.querySelector(`[data-keep="${details.dataset.keep}"]`)?.setAttribute("open", "");
  }
  const [before, after] = [part, fresh].map((each) => each.querySelector("[data-logarithmic]"));
  if (before && after) after.checked = before.checked;
  showTimes(fresh);
  part.replaceWith(fresh);
}

/** A page may cancel "live:before" to keep a part as it is for now, unless the user asked for the refresh. */
function show(page, asked) {
  waiting = null;
  document.title = page.title;
  for (const fresh of partsOf(page)) {
    const [name, source] = [fresh.dataset.live, fresh.outerHTML];
    const part = document.querySelector(`[data-live="${name}"]`);
    if (!part || served.get(name) === source) continue;
    const mayGo = () => part.dispatchEvent(new Event("live:before", { bubbles: true, cancelable: true }));
    if (!asked && (isInUse(part) || !mayGo())) {
      waiting = page;
      continue;
    }
    served.set(name, source);
    const copy = document.importNode(fresh, true);
    const hadFocus = document.activeElement === part;
    swap(part, copy);
    if (hadFocus) copy.focus();
    copy.dispatchEvent(new CustomEvent("live:after", { bubbles: true, detail: Number(page.body.dataset.change) }));
  }
}

async function fetchAndShow(asked) {
  const mine = ++latestRefresh;
  const page = await fetchPage(location.href, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (mine !== latestRefresh) return;
  [change, refreshedAt] = [Number(page.body.dataset.change), Date.now()];
  show(page, asked);
}

/** After something that the user did. */
export async function refresh() {
  asking += 1;
  await fetchAndShow(true).catch(showConnection);
  asking -= 1;
}

function showConnection(failure) {
  const [light, banner] = ["connection", "offline"].map((id) => document.getElementById(id));
  light.textContent = failure ? "Disconnected" : "Connected";
  light.classList.toggle("lost", Boolean(failure));
  banner.hidden = !failure;
  if (failure) banner.querySelector("p").textContent = failure.message;
}

async function poll() {
  try {
    const response = await request("/api/v1/changes", { signal: AbortSignal.timeout(PATIENCE_MS) });
    const stale = (await response.json()).change !== change || Date.now() - refreshedAt > OLDEST_MS;
    if (!asking && stale) await fetchAndShow(false);
    else if (!asking && waiting) show(waiting, false);
    showConnection(null);
  } catch (failure) {
    showConnection(failure);
  }
  showAges();
  setTimeout(poll, POLL_MS);
}

export const startLive = () => setTimeout(poll, POLL_MS);
