// The list of silence rules.
import { startFrame } from "./frame.js";
import { refresh } from "./live.js";
import { act } from "./requests.js";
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

startFrame();
