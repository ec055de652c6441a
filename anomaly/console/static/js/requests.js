// Talking to the console. A failure is an Error whose message can be shown.
import { preference } from "./preferences.js";

export async function request(url, options = {}) {
  const response = await fetch(url, options).catch(() => {
    throw new Error("The console cannot be reached.");
  });
  if (response.ok) return response;
  if (response.status === 401 && url !== "/sign-in") throw new Error("Reload the page to sign in again.");
  const { detail } = await response.json().catch(() => ({}));
  throw new Error(detail ?? `The console answered with error ${response.status}.`);
}

export async function postJson(url, body) {
  const headers = { "Content-Type": "application/json" };
  return (await request(url, { method: "POST", headers, body: JSON.stringify(body) })).json();
}

export function act(path, body = {}) {
  const author = preference("author", "").trim() || undefined;
  return postJson(`/api/v1/${path}`, { ...body, author });
}

export async function fetchPage(url, options) {
  const response = await request(url, options);
  return new DOMParser().parseFromString(await response.text(), "text/html");
}
