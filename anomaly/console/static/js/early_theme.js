// Runs before the first paint, unlike the modules, so that a dark room gets no white flash between pages.
try {
  document.documentElement.dataset.theme = localStorage.getItem("anomaly.theme") ?? "auto";
} catch {
  // Without storage the system's theme stands.
}
