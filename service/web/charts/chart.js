// One uPlot chart that follows its box's width and the theme, under a line of readings.

import { h, patch } from "../core/dom.js";
import { theme } from "../core/theme.js";

export class Chart {
  #stop = new AbortController();
  #readings = h("div.readings");

  constructor(parent, title, options) {
    const box = h("div.plot", { role: "img", "aria-label": `Chart: ${title}` });
    this.element = parent.appendChild(
      h("div.chart", h("div.caption", h("strong", title), this.#readings), box),
    );
    const empty = options.series.map(() => []);
    const defaults = { width: box.clientWidth, legend: { show: false }, padding: [6, 14, 6, 0] };
    this.plot = new uPlot({ ...defaults, ...options }, empty, box);
    const sizes = new ResizeObserver(() => {
      const width = box.clientWidth;
      if (width && width !== this.plot.width) this.plot.setSize({ width, height: options.height });
    });
    sizes.observe(box);
    this.signal.addEventListener("abort", () => sizes.disconnect());
    theme.addEventListener("change", () => this.plot.redraw(false), { signal: this.signal });
  }

  get signal() {
    return this.#stop.signal;
  }

  /** Each is `[tone, label, text]`; they are the legend too. */
  read(...readings) {
    const item = ([tone, label, text]) =>
      h("span", tone && h(`i.key.${tone}`), label, text && h("b", text));
    patch(this.#readings, readings.filter(Boolean).map(item));
  }

  destroy() {
    this.#stop.abort();
    this.plot.destroy();
    this.element.remove();
  }
}
