// The list of silence rules.
import { startFrame } from "./frame.js";
import { refresh } from "./live.js";
import { act } from "./requests.js";
import { fromWallClock } from "./times.js";
import { alerts, inTurn, say } from "./toast.js";

document.addEventListener("click", ({ target }) => {
  const rule = target.dataset.undoRule;
  if (!rule) return;
  inTurn(async () => {
    const { changed } = await act(`silences/${rule}/undo`);
    await refresh();
    say(`Rule ${rule} is undone: ${alerts(changed)} back in the queue.`);
  });
});

document.getElementById("new-rule").addEventListener("submit", (event) => {
  event.preventDefault();
  inTurn(async () => {
    const body = Object.fromEntries([...new FormData(event.target)].filter(([, value]) => value.trim()));
    if (body.starts_at) body.starts_at = fromWallClock(body.starts_at);
    const rule = await act("silences", body);
    event.target.reset();
    await refresh();
    say(`Rule ${rule.id} is ${rule.status}.`);
  });
});

startFrame();
