// Trades the token for a cookie, then shows the page that was asked for.
import { postJson } from "./requests.js";

const form = document.getElementById("sign-in");

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  try {
    await postJson("/sign-in", { token: document.getElementById("token").value });
    location.reload();
  } catch (error) {
    form.querySelector("[role=alert]").textContent = error.message;
  }
});
