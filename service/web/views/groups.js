// All groups, and the pieces that show one elsewhere.

import { groupLink, seriesLink } from "../core/address.js";
import { get } from "../core/api.js";
import { card, fill, h, patch } from "../core/dom.js";
import { count, integer, percent, score } from "../core/format.js";
import { poll } from "../core/live.js";

const REFRESH = 3000;
const PAGE = 500;
const LISTED_SHARES = 10;

export function showGroups(view) {
  const list = h("ol.items");
  const help = "No groups yet. Make one with PUT /v1/groups/NAME, or with a [[groups]] rule.";
  const nothing = h("p.muted.blank", { hidden: "" }, help);
  const more = h("button.more", { hidden: "", onclick: showMore }, "Show more");
  let limit = PAGE;

  function showMore() {
    limit += PAGE;
    refresh();
  }

  const refresh = poll(view, REFRESH, async () => {
    const { groups, next } = await get("v1/groups", { limit }, view.signal);
    patch(list, groups.toSorted((a, b) => b.firing - a.firing).map(item));
    [nothing.hidden, more.hidden] = [groups.length > 0, !next];
  });
  view.title("Groups");
  fill(view.root, h("div.title", h("h1", "Groups")), h("section.card.roomy", list, nothing, more));
}

function item(group) {
  const link = h(
    "a.item.alarm-item",
    { href: groupLink(group.name) },
    h("strong.name", group.name),
    h("span.muted", group.status === "ready" && `Score ${score(group.score)}`),
    h("span.reason", count(group.members.length, "member")),
    h("span.row", groupBadges(group)),
  );
  return h("li", link);
}

export function groupBadges({ firing, status, silent, left_out: leftOut, quiet_members: quiet }) {
  const calm =
    status === "warming" ? h("span.badge.warm", "Warming") : h("span.badge.good", "Normal");
  return [
    firing ? h("span.badge.bad", "Anomaly") : calm,
    silent.length > 0 && h("span.badge.warm", `${silent.length} silent`),
    leftOut > 0 && h("span.badge.bad", `No room for ${integer(leftOut)} more`),
    quiet && h("span.badge.note", "Members are quiet"),
  ];
}

/** For an alarm's page: the members that a group's alarm blames. */
export function sharesPart() {
  const [list, link] = [h("ol.members"), h("a", "Open the group")];
  const row = ({ series, share }) =>
    h(
      "li.row",
      h("progress", { value: share, "aria-label": `Share of ${series}` }),
      h("b", percent(share)),
      h("a.name", { href: seriesLink(series) }, series),
    );
  const update = (alarm) => {
    link.href = groupLink(alarm.group, surroundings(alarm));
    patch(list, alarm.members.slice(0, LISTED_SHARES).map(row));
  };
  return { element: card("Who contributed", link, list), update };
}

function surroundings({ start_index: first, end_index: last }) {
  const margin = Math.max(last - first, 150);
  return { axis: "points", from: first - margin, to: last + margin };
}
