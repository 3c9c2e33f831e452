// The dashboard's entry: shows the view that the address names.

import { alarmLink, currentAddress } from "./core/address.js";
import { ApiError } from "./core/api.js";
import { fill, h } from "./core/dom.js";
import { KINDS } from "./core/format.js";
import { followAlarms, live } from "./core/live.js";
import { save, saved } from "./core/saved.js";
import { otherTheme, setTheme } from "./core/theme.js";
import { toast } from "./core/toast.js";
import { showAlarm } from "./views/alarm.js";
import { showAlarms } from "./views/alarms.js";
import { watchService } from "./views/banners.js";
import { showCompare } from "./views/compare.js";
import { showFleet } from "./views/fleet.js";
import { showGroup } from "./views/group.js";
import { showGroups } from "./views/groups.js";
import { showIncident } from "./views/incident.js";
import { showIncidents } from "./views/incidents.js";
import { showSend, takeDroppedFiles } from "./views/send.js";
import { showSeries } from "./views/series.js";

const main = document.querySelector("main");
let leaving = null;

function choose({ section, subject }) {
  if (section === "alarms") return ["alarms", subject ? showAlarm : showAlarms];
  if (section === "series" && subject) return ["fleet", showSeries];
  if (section === "groups") return ["groups", subject ? showGroup : showGroups];
  if (section === "incidents") return ["alarms", subject ? showIncident : showIncidents];
  if (section === "compare") return ["fleet", showCompare];
  if (section === "send") return ["send", showSend];
  if (!section) return ["fleet", showFleet];
  return [null, (view) => view.fail(new ApiError(404, "there is no page at this address"))];
}

/** A view fills `root`, and stops all that it started when `signal` is aborted. */
function route() {
  const isFirst = !leaving;
  leaving?.abort();
  const controller = (leaving = new AbortController());
  const address = currentAddress();
  const [section, show] = choose(address);
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.dataset.section === section ? "page" : null;
  }
  const root = h("div.view", { tabindex: -1 });
  fill(main, root);
  scrollTo(0, 0);
  if (!isFirst) root.focus({ preventScroll: true });
  show({
    ...address,
    root,
    signal: controller.signal,
    title: (text) => (document.title = `${text} · Offbeat`),
    fail(error) {
      if (controller.signal.aborted) return;
      controller.abort();
      fill(root, failure(error));
      if (!(error instanceof ApiError)) reportError(error);
    },
  });
}

function failure(error) {
  const heading = { 401: "A token is needed", 403: "Not allowed", 404: "Not found" }[error.status];
  const again = h("button.primary", { onclick: route }, "Try again");
  const buttons = h("div.row", again, h("a.button", { href: "#/" }, "Go to the fleet"));
  return h(
    "div.card.notice",
    h("h1", heading ?? "This could not be shown"),
    h("p.muted", error.message),
    buttons,
  );
}

function announce({ detail: { type, alarm } }) {
  if (type !== "raised" || alarm.silenced) return;
  toast(
    "bad",
    h("a", { href: alarmLink(alarm.id) }, h("strong", KINDS[alarm.kind]), " in ", alarm.series),
  );
}

function focusSearch(event) {
  const search = document.querySelector("input[type=search]");
  if (event.key !== "/" || !search || event.target.matches("input, textarea")) return;
  event.preventDefault();
  search.select();
}

setTheme(saved("theme"));
document.querySelector("#theme").addEventListener("click", () => {
  save("theme", otherTheme());
  setTheme(saved("theme"));
});
addEventListener("hashchange", route);
addEventListener("keydown", focusSearch);
live.addEventListener("alarm", announce);
takeDroppedFiles();
followAlarms();
watchService();
route();
