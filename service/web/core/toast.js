// Passing messages, which a screen reader also speaks.

import { ApiError } from "./api.js";
import { h } from "./dom.js";

const SECONDS = 7;

/** Takes the place of the last one of its tone, so that a wave of alarms covers nothing. */
export function toast(tone, ...content) {
  const shelf = document.querySelector("#toasts");
  shelf.querySelector(`.${tone}`)?.remove();
  const message = shelf.appendChild(h(`div.toast.${tone}`, content));
  setTimeout(() => message.remove(), SECONDS * 1000);
}

/** A handler that runs one at a time, and tells of its failure. */
export function action(work) {
  let isBusy = false;
  return async (event) => {
    event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    try {
      await work(event);
    } catch (error) {
      if (error instanceof ApiError) toast("bad", error.message);
      else if (error.name !== "AbortError") throw error;
    } finally {
      isBusy = false;
    }
  };
}
