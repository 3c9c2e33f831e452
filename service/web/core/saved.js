// Settings kept in the browser. One that forbids storage keeps them until the page is left.

const unsaved = new Map();

export function saved(key) {
  try {
    return sessionStorage.getItem(`offbeat.${key}`) ?? localStorage.getItem(`offbeat.${key}`);
  } catch {
    return unsaved.get(key) ?? null;
  }
}

/** A value of null forgets it. One that is not `lasting` is kept for this tab alone. */
export function save(key, value, { lasting = true } = {}) {
  try {
    for (const storage of [sessionStorage, localStorage]) storage.removeItem(`offbeat.${key}`);
    if (value !== null) (lasting ? localStorage : sessionStorage).setItem(`offbeat.${key}`, value);
  } catch {
    unsaved.set(key, value);
  }
}
