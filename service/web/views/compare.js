// A stretch of time: the series that were strangest in it, and some of them drawn together.

import { alarmLink, rememberQuery, seriesLink } from "../core/address.js";
import { ApiError, get } from "../core/api.js";
import { card, fill, h } from "../core/dom.js";
import { integer, score, time } from "../core/format.js";
import { Together } from "./together.js";
import { rangeQuery } from "./viewport.js";

const RANKED = 30;
const FIRST_DRAWN = 4;
const MOST_DRAWN = 12;
const LATEST_TIME = 9e9;

export function showCompare(view) {
  const { query, signal } = view;
  const range = ["from", "to"].map((name) => parseFloat(query.get(name)));
  const [from, to] = range;
  if (!(-LATEST_TIME < from && from < to && to < LATEST_TIME))
    return view.fail(new ApiError(404, "this address names no stretch of time"));
  const only = { series: query.get("series"), label: query.getAll("label") };
  const together = new Together(view);
  const list = h("ol.items", { onchange: () => pick(ticked()) });
  const note = h("p.muted.blank", "Reading the scores…");
  const ticked = () => [...list.querySelectorAll(":checked")].map((box) => box.value);
  const draw = (names) => {
    for (const box of list.querySelectorAll("input"))
      box.disabled = !box.checked && names.length >= MOST_DRAWN;
    const margin = (to - from) / 2;
    together.show(names, [from - margin, to + margin], () => [{ from, to, tone: "accent" }]);
  };
  const pick = (names) => {
    rememberQuery({ from, to, ...only, show: names });
    draw(names);
  };
  view.title("Strangest series");
  const scope = [only.series, ...only.label].filter(Boolean).map((text) => h("span.chip", text));
  fill(
    view.root,
    h(
      "div.title",
      h("a.back", { href: "#/" }, "Fleet"),
      h("h1", "Strangest series"),
      h("div.row", scope, h("span.muted", `${time(from)} to ${time(to)}`)),
    ),
    h(
      "div.columns",
      card("On one time axis", null, together.element),
      card("By peak score", null, list, note),
    ),
  );
  const asked = { ...only, since: from.toFixed(3), until: to.toFixed(3), limit: RANKED };
  get("v1/ranking", asked, signal)
    .then(({ series, examined, total }) => {
      const strangest = series.slice(0, FIRST_DRAWN).map((each) => each.name);
      const names = query.has("show") ? query.getAll("show").slice(0, MOST_DRAWN) : strangest;
      fill(
        list,
        series.map((each) => row(each, names.includes(each.name), range)),
      );
      const partly = `There was time to read ${integer(examined)} of ${integer(total)} series. Choose one row of the timeline, or a shorter stretch.`;
      const nothing = "No scores are kept from this time.";
      fill(note, examined < total ? partly : !series.length && nothing);
      draw(names);
    })
    .catch(view.fail);
}

function row({ name, score: peak, alarm }, isDrawn, [from, to]) {
  const box = { type: "checkbox", value: name, checked: isDrawn ? "" : null };
  const around = [from - (to - from), to + (to - from)];
  return h(
    "li.item.ranked",
    h("input", { ...box, "aria-label": `Draw ${name}` }),
    h("a.name", { href: seriesLink(name, rangeQuery(around, "time")) }, name),
    alarm ? h("a.badge.bad", { href: alarmLink(alarm) }, "Alarm") : h("span"),
    h("b", peak === null ? "" : score(peak)),
  );
}
