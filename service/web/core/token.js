// The token, and asking for one.

import { save, saved } from "./saved.js";

const dialog = document.querySelector("#token-dialog");
const form = dialog.querySelector("form");
const signOut = document.querySelector("#sign-out");
let asking = null;

/** One character for each byte of its UTF-8, as a header and `btoa` need. Empty if there is none. */
export function token() {
  return String.fromCharCode(...new TextEncoder().encode(saved("token") ?? ""));
}

/** Resolves to whether one was given. All who ask at once share the question. */
export function askForToken(why) {
  asking ??= new Promise((resolve) => {
    document.querySelector("#token-why").textContent = why;
    dialog.returnValue = "";
    dialog.addEventListener("close", () => resolve(takeAnswer()), { once: true });
    dialog.showModal();
  });
  return asking;
}

function takeAnswer() {
  const given = dialog.returnValue === "token";
  if (given) save("token", form.token.value.trim(), { lasting: form.remember.checked });
  form.token.value = "";
  signOut.hidden = !token();
  asking = null;
  return given;
}

signOut.hidden = !token();
signOut.addEventListener("click", () => {
  save("token", null);
  location.reload();
});
