// Zooming and panning by keyboard, wheel and touch. Dragging with a mouse is uPlot's own.

import { h } from "../core/dom.js";

const MOVES = [
  { label: "Earlier", sign: "‹", keys: ["ArrowLeft"], run: (timeline) => timeline.move(1, -0.25) },
  { label: "Later", sign: "›", keys: ["ArrowRight"], run: (timeline) => timeline.move(1, 0.25) },
  { label: "Zoom out", sign: "−", keys: ["-"], run: (timeline) => timeline.move(2, 0) },
  { label: "Zoom in", sign: "+", keys: ["+", "="], run: (timeline) => timeline.move(0.5, 0) },
];

export function moveButtons(timeline) {
  const button = ({ label, sign, run }) =>
    h("button", { title: label, "aria-label": label, onclick: () => run(timeline) }, sign);
  return h("div.segments.signs", MOVES.map(button));
}

export function takeKeys(timeline) {
  timeline.element.addEventListener("keydown", (event) => {
    const move = MOVES.find(({ keys }) => keys.includes(event.key));
    if (event.ctrlKey || event.metaKey || event.altKey || !(move || event.key === "0")) return;
    event.preventDefault();
    if (move) move.run(timeline);
    else timeline.zoom(null);
  });
}

export function takeWheelAndTouch(timeline, area) {
  const share = (clientX) => (clientX - area.getBoundingClientRect().left) / area.clientWidth;
  const onWheel = (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    timeline.move(
      Math.exp(Math.max(-0.3, Math.min(0.3, event.deltaY / 100))),
      0,
      share(event.clientX),
    );
  };
  area.addEventListener("wheel", onWheel, { passive: false });

  const fingers = new Map();
  const grip = () => {
    const [one, other = one] = fingers.values();
    return { centre: (one + other) / 2, width: Math.abs(one - other) };
  };
  area.addEventListener("pointerdown", (event) => {
    if (event.pointerType === "touch") fingers.set(event.pointerId, share(event.clientX));
  });
  area.addEventListener("pointermove", (event) => {
    if (!fingers.has(event.pointerId)) return;
    const before = grip();
    fingers.set(event.pointerId, share(event.clientX));
    const after = grip();
    timeline.move(
      before.width && after.width ? before.width / after.width : 1,
      before.centre - after.centre,
      after.centre,
    );
  });
  for (const type of ["pointerup", "pointercancel"])
    area.addEventListener(type, (event) => fingers.delete(event.pointerId));
}
