// Banners for as long as a background job is failing, or the store is full or unsafe.

import { h, patch } from "../core/dom.js";
import { save, saved } from "../core/saved.js";
import { token } from "../core/token.js";

const REFRESH = 15_000;

/** It asks for no token and reports no outage: the view does both. */
export async function watchService() {
  setTimeout(watchService, REFRESH);
  const headers = token() ? { Authorization: `Bearer ${token()}` } : {};
  const { jobs = [], warnings = [] } = await fetch("v1/jobs", { headers })
    .then((response) => response.json())
    .catch(() => ({}));
  const down = jobs.filter((job) => !job.up).map((job) => job.name);
  const failing = `Background work is failing: ${down.join(", ")}. The service's log has the cause.`;
  show("#failing-jobs", down.length ? [failing] : []);
  showWarnings(warnings.join(" "));
}

/** Some cannot be helped, as on a managed Redis, so a tab can put them away until they change. */
function showWarnings(text) {
  const onclick = () => {
    save("dismissed", document.querySelector("#warnings span").textContent, { lasting: false });
    show("#warnings", []);
  };
  const isShown = text && text !== saved("dismissed");
  show("#warnings", isShown ? [h("span", text), " ", h("button.quiet", { onclick }, "Dismiss")] : []);
}

function show(selector, content) {
  patch(document.querySelector(selector), content).hidden = !content.length;
}
