// What is drawn under and over a chart's lines.

import { colour } from "../core/theme.js";
import { HOUR } from "./summary.js";

const THINNEST_BAND = 4;

function clipped(plot, draw) {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  draw(ctx, bbox, uPlot.pxRatio);
  ctx.restore();
}

function edges(plot, band, inCanvas) {
  const [left, right] = [band.from, band.to].map((x) => plot.valToPos(x, "x", inCanvas));
  const spare = Math.max(0, THINNEST_BAND * (inCanvas ? uPlot.pxRatio : 1) - (right - left)) / 2;
  return [left - spare, right + spare];
}

/** A band is `{ from, to, tone }`, where the tone is the name of a colour. */
export function drawBands(plot, bands, { capped }) {
  clipped(plot, (ctx, box, ratio) => {
    for (const band of bands) {
      const [left, right] = edges(plot, band, true);
      ctx.fillStyle = colour(band.tone);
      ctx.globalAlpha = 0.15;
      ctx.fillRect(left, box.top, right - left, box.height);
      ctx.globalAlpha = 1;
      if (capped) ctx.fillRect(left, box.top, right - left, 3 * ratio);
    }
  });
}

/** Shades each hour `{ start, low, high }` from its low to its high. */
export function drawHours(plot, hours, tone, opacity) {
  clipped(plot, (ctx, _, ratio) => {
    ctx.fillStyle = colour(tone);
    ctx.globalAlpha = opacity;
    ctx.beginPath();
    for (const { start, low, high } of hours) {
      const [left, right] = [start, start + HOUR].map((x) => plot.valToPos(x, "x", true));
      const [top, bottom] = [high, low].map((y) => plot.valToPos(y, "y", true));
      ctx.rect(left, top, right - left, Math.max(bottom - top, ratio));
    }
    ctx.fill();
  });
}

/** Shades behind each point, by `strength(place)` from 0 to 1. A pixel takes its strongest. */
export function drawShades(plot, tone, strength) {
  const [x, [first, last]] = [plot.data[0], plot.series[0].idxs];
  const pixel = (at) => Math.round(plot.valToPos(x[at], "x", true));
  clipped(plot, (ctx, box) => {
    const strongest = new Float32Array(Math.ceil(box.left + box.width));
    for (let at = first; at <= last; at++) {
      const [own, left] = [strength(at), Math.max(pixel(at), 0)];
      const end = Math.min(Math.max(left + 1, pixel(at + 1) || 0), strongest.length);
      for (let px = left; own > 0 && px < end; px++) strongest[px] = Math.max(strongest[px], own);
    }
    ctx.fillStyle = colour(tone);
    strongest.forEach((each, px) => {
      ctx.globalAlpha = 0.45 * each;
      if (each) ctx.fillRect(px, box.top, 1, box.height);
    });
  });
}

/** The band at `left` pixels into the plotting area, with some slack for a finger. */
export function bandAt(plot, bands, left) {
  return bands.findLast((band) => {
    const [from, to] = edges(plot, band, false);
    return from - 3 <= left && left <= to + 3;
  });
}

export function drawThreshold(plot, level) {
  clipped(plot, (ctx, box, ratio) => {
    const y = Math.round(plot.valToPos(level, "y", true));
    ctx.strokeStyle = colour("alarm");
    ctx.lineWidth = ratio;
    ctx.setLineDash([4 * ratio, 4 * ratio]);
    ctx.beginPath();
    ctx.moveTo(box.left, y + 0.5);
    ctx.lineTo(box.left + box.width, y + 0.5);
    ctx.stroke();
  });
}

/** A dot is `{ x, y, tone, strength, hollow }`, with a strength from 0 to 1. */
export function drawDots(plot, dots) {
  clipped(plot, (ctx, _, ratio) => {
    ctx.lineWidth = ratio;
    ctx.setLineDash([]);
    for (const { x, y, tone, strength = 1, hollow } of dots) {
      ctx.globalAlpha = 0.25 + 0.75 * strength;
      ctx.fillStyle = ctx.strokeStyle = colour(tone);
      ctx.beginPath();
      ctx.arc(
        plot.valToPos(x, "x", true),
        plot.valToPos(y, "y", true),
        (1.5 + 1.5 * strength) * ratio,
        0,
        2 * Math.PI,
      );
      if (hollow) ctx.stroke();
      else ctx.fill();
    }
  });
}

/** A line in a named colour. A point with a gap on both sides has no line, so it gets a dot. */
export function line(tone, options) {
  const stroke = () => colour(tone);
  const filter = (plot, series) => {
    const [values, [first, last]] = [plot.data[series], plot.series[0].idxs];
    const alone = [];
    for (let at = first; at <= last; at++) {
      if (values[at] != null && values[at - 1] == null && values[at + 1] == null) alone.push(at);
    }
    return alone.length ? alone : null;
  };
  return {
    stroke,
    width: 1.25,
    points: { show: false, size: 4, fill: stroke, filter },
    ...options,
  };
}
