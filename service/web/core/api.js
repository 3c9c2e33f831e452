// Requests to the service. Paths are relative, so the page also works under a proxy's prefix.

import { withQuery } from "./address.js";
import { askForToken, token } from "./token.js";

const READ_SECONDS = 30;

/** `status` is 0 if the service did not answer. */
export class ApiError extends Error {
  constructor(status, detail) {
    super(detail.charAt(0).toUpperCase() + detail.slice(1).replace(/(?<![.?])$/, "."));
    this.status = status;
  }

  get isPassing() {
    return this.status === 0 || this.status >= 500;
  }
}

export function seriesPath(name, action = "") {
  if (/^\.\.?$/.test(name))
    throw new ApiError(404, "a browser cannot ask for a series named only by dots");
  return `v1/series/${encodeURIComponent(name)}${action}`;
}

export const groupPath = (name, action = "") => `v1/groups/${encodeURIComponent(name)}${action}`;

/** A glob for this name. Globs have no escape, so it may also match a near twin. */
export const globOf = (name) => name.replaceAll("*", "?");

export const get = (path, query, signal) => request("GET", path, { query, signal });

/** Asks for a token whenever the one in hand will not do, and then tries again. */
export async function request(
  method,
  path,
  { query, json, body = JSON.stringify(json), signal } = {},
) {
  for (;;) {
    const sent = token();
    const { status, reply } = await exchange(method, withQuery(path, query), body, sent, signal);
    if (status < 300) return reply;
    const error = new ApiError(
      status,
      reply?.detail ?? `the service answered with status ${status}`,
    );
    const why = reasonToAsk(error, sent);
    if (!why || (token() === sent && !(await askForToken(why)))) throw error;
  }
}

async function exchange(method, url, body, sent, signal) {
  const headers = sent ? { Authorization: `Bearer ${sent}` } : {};
  const limits = [signal, method === "GET" && AbortSignal.timeout(READ_SECONDS * 1000)];
  try {
    const response = await fetch(url, {
      method,
      headers,
      body,
      signal: AbortSignal.any(limits.filter(Boolean)),
    });
    const { status } = response;
    const type = (status !== 204 && response.headers.get("content-type")) || "";
    if (type.includes("csv")) return { status, reply: await response.blob() };
    return { status, reply: type.includes("json") ? await response.json() : null };
  } catch {
    signal?.throwIfAborted();
    throw new ApiError(0, "the service cannot be reached");
  }
}

function reasonToAsk(error, sent) {
  if (error.status === 401) {
    return sent ? "That token was not accepted." : "This service needs a read or an admin token.";
  }
  return (
    error.status === 403 &&
    error.message.includes("scope") &&
    `${error.message} An admin token can do everything.`
  );
}
