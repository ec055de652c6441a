// What this browser remembers: theme, time zone and the analyst's name.

const unsaved = new Map(); // for browsers that give a local file no storage

export function preference(name, otherwise) {
  try {
    return unsaved.get(name) ?? localStorage.getItem(`anomaly.${name}`) ?? otherwise;
  } catch {
    return otherwise;
  }
}

function setPreference(name, value) {
  try {
    localStorage.setItem(`anomaly.${name}`, value);
  } catch {
    unsaved.set(name, value);
  }
}

export function bindPreferences() {
  const applyTheme = () => (document.documentElement.dataset.theme = preference("theme", "auto"));
  const announce = () => document.dispatchEvent(new Event("preferences"));
  for (const name of ["theme", "zone", "author"]) {
    const control = document.getElementById(name);
    if (!control) continue;
    control.value = preference(name, control.value);
    control.addEventListener("input", () => {
      setPreference(name, control.value);
      applyTheme();
      if (name !== "author") announce();
    });
  }
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", announce);
  applyTheme();
}
