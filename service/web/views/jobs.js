// A banner for as long as a background job of the service is failing.

import { token } from "../core/token.js";

const REFRESH = 15_000;

/** It asks for no token and reports no outage: the view does both. */
export async function watchJobs() {
  setTimeout(watchJobs, REFRESH);
  const headers = token() ? { Authorization: `Bearer ${token()}` } : {};
  const { jobs } = await fetch("v1/jobs", { headers })
    .then((response) => response.json())
    .catch(() => ({}));
  const down = (jobs ?? []).filter((job) => !job.up).map((job) => job.name);
  const banner = document.querySelector("#failing-jobs");
  const text = down.length
    ? `Background work is failing: ${down.join(", ")}. The service's log has the cause.`
    : "";
  if (banner.textContent !== text) banner.textContent = text;
  banner.hidden = !text;
}
