// Keeping views fresh: websockets that resume, polling, and saying when either is failing.

import { withQuery } from "./address.js";
import { ApiError } from "./api.js";
import { token } from "./token.js";

const FIRST_RETRY = 500;
const LAST_RETRY = 5000;
const REFUSED = 1008;
// The alarm stream has a heartbeat every 15 s.
const SILENCE_LIMIT = 45_000;
// Polling rests this many times as long as it worked, so a page never takes much of the service.
const REST_RATIO = 10;
const LONGEST_REST = 30_000;

const troubles = new Map();

/** Sends `alarm` (an event from the stream, in `detail`) and `resumed`. */
export const live = new EventTarget();

/** Hears every alarm event from now on, those raised while the connection was lost included. */
export function followAlarms() {
  let cursor = null;
  follow(() => withQuery("v1/alarms/stream", { after: cursor }), {
    hasHeartbeat: true,
    onOpen() {
      report(live, null);
      live.dispatchEvent(new Event("resumed"));
    },
    onClose(isRefused) {
      report(live, isRefused ? null : "The connection is lost.");
      if (isRefused) showConnection("No access");
    },
    onMessage(message) {
      cursor = message.cursor ?? cursor;
      if (message.alarm) live.dispatchEvent(new CustomEvent("alarm", { detail: message }));
    },
  });
}

/** Keeps a websocket open. `path` is asked each time, so that it can say where to resume. */
export async function follow(path, handlers) {
  let wait = FIRST_RETRY;
  while (!handlers.signal?.aborted) {
    const began = Date.now();
    const code = await listen(path(), handlers);
    handlers.onClose?.(code === REFUSED);
    wait = Date.now() - began > LAST_RETRY ? FIRST_RETRY : Math.min(2 * wait, LAST_RETRY);
    await rest(wait, handlers.signal, [
      [window, "online"],
      [live, "resumed"],
      [live, "answered"],
    ]);
  }
}

function listen(path, { signal, hasHeartbeat, onOpen, onMessage }) {
  const encoded = btoa(token()).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  const protocols = encoded ? ["offbeat", `offbeat.token.${encoded}`] : ["offbeat"];
  const socket = new WebSocket(new URL(path, location).href.replace("http", "ws"), protocols);
  return new Promise((resolve) => {
    let watchdog = null;
    const end = ({ code } = {}) => {
      socket.onmessage = socket.onclose = null;
      signal?.removeEventListener("abort", end);
      clearTimeout(watchdog);
      socket.close();
      resolve(code);
    };
    const expectMore = () => {
      clearTimeout(watchdog);
      if (hasHeartbeat) watchdog = setTimeout(end, SILENCE_LIMIT);
    };
    socket.onclose = end;
    socket.onmessage = ({ data }) => {
      const message = JSON.parse(data);
      expectMore();
      // A refused socket opens too, and only this greeting tells the two apart.
      if (message.type === "subscribed") onOpen?.();
      onMessage(message);
    };
    signal?.addEventListener("abort", end);
    expectMore();
  });
}

/**
 * Runs `load` now and every so often, while the page can be seen, riding out outages.
 * Any other failure goes to `view.fail`. Returns a function that has it run again at once.
 */
export function poll(view, milliseconds, load) {
  const bell = new EventTarget();
  let isDue = false;
  (async () => {
    while (!view.signal.aborted) {
      const began = performance.now();
      isDue = false;
      await attempt(bell, load, view.signal);
      const wait = Math.max(
        milliseconds,
        Math.min(REST_RATIO * (performance.now() - began), LONGEST_REST),
      );
      if (!isDue)
        await rest(wait, view.signal, [
          [bell, "ring"],
          [live, "resumed"],
        ]);
      if (document.hidden) await rest(LONGEST_REST, view.signal, [[document, "visibilitychange"]]);
    }
  })()
    .catch(view.fail)
    .finally(() => report(bell, null));
  return () => {
    isDue = true;
    bell.dispatchEvent(new Event("ring"));
  };
}

async function attempt(source, load, signal) {
  try {
    await load();
    report(source, null);
    if (document.querySelector("#connection").dataset.state !== "Live")
      live.dispatchEvent(new Event("answered"));
  } catch (error) {
    if (signal.aborted || !(error instanceof ApiError && error.isPassing)) throw error;
    report(source, error.status ? error.message : "The connection is lost.");
  }
}

/** Ends after `milliseconds`, or sooner on any of `alarms`, each an event's target and type. */
function rest(milliseconds, signal, alarms) {
  const done = new AbortController();
  return new Promise((resolve) => {
    setTimeout(resolve, signal?.aborted ? 0 : milliseconds);
    for (const [target, type] of [...alarms, [signal, "abort"]]) {
      target?.addEventListener(type, resolve, { signal: done.signal });
    }
  }).finally(() => done.abort());
}

function report(source, trouble) {
  if (trouble) troubles.set(source, trouble);
  else if (!troubles.delete(source) && source !== live) return;
  const banner = document.querySelector("#trouble");
  const text = troubles.size
    ? `${[...troubles.values()].at(-1)} What you see may be out of date. Trying again…`
    : "";
  if (banner.textContent !== text) banner.textContent = text;
  banner.hidden = !text;
  showConnection(text ? "Offline" : "Live");
}

function showConnection(state) {
  const light = document.querySelector("#connection");
  light.textContent = light.dataset.state = state;
}
