// Light or dark, and the style sheet's colours for those who draw on a canvas.

const system = matchMedia("(prefers-color-scheme: dark)");
const colours = new Map();

export const theme = new EventTarget();

export function colour(name) {
  if (!colours.has(name)) {
    const probe = document.body.appendChild(document.createElement("i"));
    probe.style.color = `var(--${name})`;
    colours.set(name, getComputedStyle(probe).color);
    probe.remove();
  }
  return colours.get(name);
}

/** `"light"`, `"dark"`, or nothing to follow the system. */
export function setTheme(name) {
  document.documentElement.style.colorScheme = name ?? "";
  changed();
}

/** What `setTheme` needs to show the other theme. */
export function otherTheme() {
  const followed = system.matches ? "dark" : "light";
  const other =
    (document.documentElement.style.colorScheme || followed) === "dark" ? "light" : "dark";
  return other === followed ? null : other;
}

function changed() {
  colours.clear();
  theme.dispatchEvent(new Event("change"));
}

system.addEventListener("change", changed);
