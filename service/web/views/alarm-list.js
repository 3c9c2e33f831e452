// A list of alarms that keeps itself up to date.

import { alarmLink } from "../core/address.js";
import { get } from "../core/api.js";
import { arrange, batched, h, patch } from "../core/dom.js";
import { ago, KINDS, seconds, time } from "../core/format.js";
import { live, poll } from "../core/live.js";
import { alarmBadges } from "./badges.js";

const REFRESH = 15_000;
const LONGEST_PAGE = 10_000;

/**
 * `query` filters as `GET /v1/alarms` does, and `series` keeps to one name, a group's if
 * `isGroup`. `page` alarms are listed at a time, out of `limit` that are fetched for `onChange`.
 */
export function alarmList(view, options) {
  const { query, series, isGroup = false, page, limit = page, empty, onChange } = options;
  const isOwn = (alarm) => !series || (alarm.series === series && Boolean(alarm.group) === isGroup);
  const list = h("ol.items");
  const more = h("button.more", { hidden: "", onclick: showMore }, "Show older");
  const nothing = h("p.muted.blank", { hidden: "" }, empty);
  const rows = new Map();
  let shown = page;

  function showMore() {
    shown += page;
    refresh();
  }

  const refresh = poll(view, REFRESH, async () => {
    const reply = await get(
      "v1/alarms",
      { ...query?.(), limit: Math.min(Math.max(limit, shown), LONGEST_PAGE) },
      view.signal,
    );
    const alarms = reply.alarms.filter(isOwn);
    const listed = alarms
      .slice(0, shown)
      .map((alarm) => [alarm.id, updated(rows.get(alarm.id), alarm, !series)]);
    rows.clear();
    for (const [id, row] of listed) rows.set(id, row);
    arrange(list, [...rows.values()]);
    nothing.hidden = alarms.length > 0;
    more.hidden = !reply.next && alarms.length <= shown;
    onChange?.(alarms);
  });
  const soon = batched(refresh, 400, view.signal);
  live.addEventListener("alarm", ({ detail }) => isOwn(detail.alarm) && soon(), {
    signal: view.signal,
  });
  return { element: h("div", list, nothing, more), refresh };
}

function updated(row, alarm, withSeries) {
  row ??= h("li", h("a.item.alarm-item", { href: alarmLink(alarm.id) }));
  const raised = seconds(alarm.raised_at);
  patch(
    row.firstChild,
    h("strong.name", withSeries ? alarm.series : KINDS[alarm.kind]),
    h("time.muted", { datetime: alarm.raised_at, title: time(raised) }, ago(raised)),
    h("span.reason", alarm.reason),
    h("span.row", alarmBadges(alarm)),
  );
  return row;
}
