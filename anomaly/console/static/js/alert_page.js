// One alert.
import { startCharts, watchCharts } from "./charts.js";
import { startFrame } from "./frame.js";
import { onKey } from "./keyboard.js";
import { refresh } from "./live.js";
import { act, fetchPage } from "./requests.js";
import { showTimes } from "./times.js";
import { inTurn, say } from "./toast.js";
import { startTriage, triage } from "./triage.js";

const note = document.getElementById("note");
let leaving = false; // a key meant for the next alert must not reach this one

function subject() {
  const example = document.getElementById("subject").dataset;
  return { which: { ids: [example.id] }, count: 1, example };
}

function leaveBy(key) {
  const link = document.querySelector(`a[data-key="${key}"]`);
  if (!link) return;
  leaving = !note.elements.text.value.trim(); // with an unsent comment the browser asks first
  link.click();
}

async function loadPart(place) {
  try {
    place.replaceChildren(...(await fetchPage(place.dataset.from)).body.children);
    showTimes(place);
  } catch (error) {
    place.querySelector("p").textContent = error.message;
  }
}

// A large capture takes a while to read, so that waits until someone scrolls to it.
const nearScreen = new IntersectionObserver((entries) => {
  for (const { target } of entries.filter((entry) => entry.isIntersecting)) {
    nearScreen.unobserve(target);
    loadPart(target);
  }
}, { rootMargin: "300px" });
const watchPackets = () => nearScreen.observe(document.getElementById("packets"));

note.addEventListener("submit", (event) => {
  event.preventDefault();
  inTurn(async () => {
    const { text } = note.elements;
    if (!text.value.trim()) return;
    const outcome = await triage(subject().which, { action: "comment", text: text.value });
    note.reset();
    text.blur();
    await refresh();
    say(...outcome);
  });
});
addEventListener("beforeunload", (event) => note.elements.text.value.trim() && event.preventDefault());
document.addEventListener("live:after", ({ target }) => (target.dataset.live === "packets" ? watchPackets() : watchCharts()));

document.addEventListener("click", ({ target }) => {
  const { mitigation, routes } = target.dataset;
  if (!mitigation) return;
  inTurn(async () => {
    await act(`mitigations/${encodeURIComponent(subject().example.id)}/${mitigation}`, routes && { routes: JSON.parse(routes) });
    await refresh();
    say("The service has been asked.");
  });
});
onKey("c", () => note.elements.text.focus());
for (const key of ["j", "k", "Escape"]) onKey(key, () => inTurn(() => leaveBy(key)));
addEventListener("pageshow", () => (leaving = false));

startFrame();
startTriage(() => (leaving ? null : subject()));
startCharts();
nearScreen.observe(document.getElementById("traffic"));
watchPackets();
