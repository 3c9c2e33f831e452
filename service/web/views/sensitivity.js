// Trying another sensitivity on the stored scores, and saving it.

import { request, seriesPath } from "../core/api.js";
import { card, h, patch } from "../core/dom.js";
import { count, integer, number } from "../core/format.js";
import { action, toast } from "../core/toast.js";
import { calmPoints, wouldRaise } from "./preview.js";

const FIELDS = ["sigmas", "direction", "min_deviation"];
const DIRECTIONS = { both: "Either way", up: "Only upwards", down: "Only downwards" };
// The slider is in tenths of a doubling, from 1 to 64 sigmas.
const STEPS = 10;

export class Sensitivity {
  #saved = null;
  #calm;
  #onChange;
  #verdict = h("p.verdict", { role: "status" });
  #slider = h("input", {
    type: "range",
    min: 0,
    max: 6 * STEPS,
    "aria-label": "Threshold",
    oninput: () => this.#slid(),
  });
  #buttons = h(
    "fieldset.row",
    h("button.primary", "Save"),
    h("button", { type: "button", onclick: () => this.#reset() }, "Reset"),
  );
  #form = h(
    "form.body.stack",
    { oninput: (event) => this.#edited(event) },
    h(
      "label.field",
      "Threshold in sigmas",
      h("input", { name: "sigmas", type: "number", min: 0.01, step: "any", required: "" }),
    ),
    h("div", this.#slider, h("div.ends", h("small", "More alarms"), h("small", "Fewer alarms"))),
    h(
      "label.field",
      "Direction",
      h(
        "select",
        { name: "direction" },
        Object.entries(DIRECTIONS).map(([value, text]) => h("option", { value }, text)),
      ),
    ),
    h(
      "label.field",
      "Least deviation",
      h("input", { name: "min_deviation", type: "number", min: 0, step: "any", required: "" }),
    ),
    this.#verdict,
    this.#buttons,
  );
  element = card("Sensitivity", null, this.#form);

  constructor(name, onChange, onSaved) {
    this.#onChange = onChange;
    const save = async () => {
      // What is sent no longer follows the rules, so only what was edited is.
      const edited = Object.entries(this.#draft).filter(([key, value]) => value !== this.#saved[key]);
      const series = await request("PATCH", seriesPath(name), { json: Object.fromEntries(edited) });
      toast("good", `Saved. New points alarm above ${number(series.config.sigmas)} sigmas.`);
      this.#slider.focus();
      onSaved(series);
    };
    this.#form.addEventListener("submit", action(save));
  }

  /** Takes the series' saved settings. The form follows them unless it is being edited. */
  follow(series) {
    const follows = !this.#saved || (!this.#isChanged && !this.#form.matches(":focus-within"));
    this.#saved = series.config;
    this.#calm = calmPoints(series);
    if (follows) this.#fill();
  }

  /** The threshold to draw and, while the form differs from what is saved, the would-be alarms. */
  preview(points) {
    const isPreview = this.#isChanged && this.#isValid;
    const [now, then] = [this.#saved, isPreview ? this.#draft : this.#saved].map((config) =>
      wouldRaise(points, config, this.#calm),
    );
    this.#buttons.disabled = !this.#isChanged;
    this.#verdict.classList.toggle("previewing", isPreview);
    const found = h("strong", count(then.length, "alarm"));
    if (isPreview)
      patch(
        this.#verdict,
        "The stored scores would have raised ",
        found,
        `, against ${integer(now.length)} as saved.`,
      );
    else
      patch(
        this.#verdict,
        "As saved, the stored scores raise ",
        found,
        ". Make a change to preview it.",
      );
    return {
      threshold: (isPreview ? this.#draft : this.#saved).sigmas,
      previewed: isPreview ? then : null,
    };
  }

  get #draft() {
    const { sigmas, direction, min_deviation: least } = this.#form.elements;
    return {
      sigmas: sigmas.valueAsNumber,
      direction: direction.value,
      min_deviation: least.valueAsNumber,
    };
  }

  get #isValid() {
    return this.#form.matches(":valid");
  }

  get #isChanged() {
    const draft = this.#draft;
    return FIELDS.some((field) => draft[field] !== this.#saved[field]);
  }

  #fill() {
    for (const field of FIELDS) this.#form.elements[field].value = this.#saved[field];
    this.#placeSlider();
  }

  #placeSlider() {
    this.#slider.value = STEPS * Math.log2(this.#draft.sigmas || 1);
    this.#slider.ariaValueText = `${this.#draft.sigmas} sigmas`;
  }

  #slid() {
    const sigmas = Number((2 ** (this.#slider.value / STEPS)).toPrecision(2));
    this.#form.elements.sigmas.value = sigmas;
    this.#slider.ariaValueText = `${sigmas} sigmas`;
  }

  #edited(event) {
    if (event.target.name === "sigmas") this.#placeSlider();
    this.#onChange();
  }

  #reset() {
    this.#fill();
    this.#slider.focus();
    this.#onChange();
  }
}
