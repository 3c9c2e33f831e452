// Every view has an address after the #, so that it can be linked to.

const LABEL = /^[\w.-]+=[^"]+$/;

/** What was typed in a search box: words of a name, and any `key=value`. */
export function splitSearch(text) {
  const words = text.split(/\s+/);
  return {
    search: words.filter((word) => !LABEL.test(word)).join(" "),
    label: words.filter((word) => LABEL.test(word)),
  };
}

export function withQuery(path, query) {
  const pairs = Object.entries(query ?? {}).flatMap(([name, values]) =>
    [values].flat().map((value) => [name, value]),
  );
  const text = String(
    new URLSearchParams(pairs.filter(([, value]) => value != null && value !== "")),
  );
  return text ? `${path}?${text}` : path;
}

const linkIn = (section) => (name, query) =>
  withQuery(`#/${section}/${encodeURIComponent(name).replaceAll("%2F", "/")}`, query);

export const seriesLink = linkIn("series");
export const groupLink = linkIn("groups");

export const alarmLink = (id) => `#/alarms/${encodeURIComponent(id)}`;

export const incidentLink = (id) => `#/incidents/${encodeURIComponent(id)}`;

/** `only` may have a `series` glob and a `label`. */
export const compareLink = ([from, to], only) => withQuery("#/compare", { from, to, ...only });

export function currentAddress() {
  const [, section, subject, query] = /^#?\/?([^/?]*)\/?([^?]*)\??(.*)/s.exec(location.hash);
  return { section, subject: decoded(subject), query: new URLSearchParams(query) };
}

/** Records a view's state without leaving the view or adding to the history. */
export function rememberQuery(query) {
  history.replaceState(null, "", withQuery(location.hash.split("?")[0] || "#/", query));
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
