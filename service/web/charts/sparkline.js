// A line with no axes. It is an SVG path, which costs far less than a chart.

const SVG = "http://www.w3.org/2000/svg";

export function sparkline(values) {
  const known = values.filter((value) => value !== null);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const steps = values.map((value, at) => {
    if (value === null) return "";
    const x = values.length > 1 ? (100 * at) / (values.length - 1) : 100;
    const y = high > low ? 100 - (100 * (value / 2 - low / 2)) / (high / 2 - low / 2) : 50;
    const place = `${x.toFixed(1)} ${y.toFixed(1)}`;
    return values[at - 1] == null ? `M${place}h0` : `L${place}`;
  });
  const svg = document.createElementNS(SVG, "svg");
  const attributes = {
    class: "sparkline",
    viewBox: "0 0 100 100",
    preserveAspectRatio: "none",
    "aria-hidden": true,
  };
  for (const [name, value] of Object.entries(attributes)) svg.setAttribute(name, value);
  svg.appendChild(document.createElementNS(SVG, "path")).setAttribute("d", steps.join(""));
  return svg;
}
