/** Lines and bands on uPlot's canvas. Positions here are in device pixels. */

import uPlot from "uplot";
import type { Quality } from "../platform/messages.ts";
import type { Period } from "./range.ts";
import { level, type Stretch } from "./stretches.ts";

const HATCH_SPACING = 9;
const NARROWEST = 2;

/** A step for each stretch of one quality, joined only to a neighbour that it touches. */
export function stepPath(plot: uPlot, stretches: Stretch[], quality: Quality): Path2D {
  const path = new Path2D();
  let previous: Stretch | undefined;
  for (const stretch of stretches) {
    const value = level(stretch);
    if (value !== undefined && stretch.quality === quality) {
      const [left, right] = edges(plot, stretch);
      const y = Math.round(plot.valToPos(value, "y", true));
      const touching = previous?.to === stretch.from && previous.unit === stretch.unit;
      if (touching) path.lineTo(left, y);
      else path.moveTo(left, y);
      path.lineTo(touching ? right : Math.max(right, left + 1), y);
      previous = stretch;
    } else {
      previous = undefined;
    }
  }
  return path;
}

/** Shades periods over the plot's whole height, however short they are. */
export function drawBands(
  plot: uPlot,
  periods: Period[],
  colour: string,
  look: { opacity: number; hatched?: boolean },
): void {
  if (periods.length === 0) return;
  const { ctx, bbox } = plot;
  const area = new Path2D();
  for (const period of periods) {
    const [left, right] = edges(plot, period);
    area.rect(left, bbox.top, Math.max(right - left, NARROWEST * uPlot.pxRatio), bbox.height);
  }
  ctx.save();
  ctx.fillStyle = ctx.strokeStyle = colour;
  ctx.globalAlpha = look.opacity;
  ctx.fill(area);
  if (look.hatched) {
    ctx.clip(area);
    ctx.globalAlpha = 0.55;
    ctx.lineWidth = uPlot.pxRatio;
    ctx.setLineDash([]);
    ctx.beginPath();
    const spacing = HATCH_SPACING * uPlot.pxRatio;
    for (let x = bbox.left - bbox.height; x < bbox.left + bbox.width; x += spacing) {
      ctx.moveTo(x, bbox.top + bbox.height);
      ctx.lineTo(x + bbox.height, bbox.top);
    }
    ctx.stroke();
  }
  ctx.restore();
}

function edges(plot: uPlot, { from, to }: Period): [number, number] {
  return [Math.round(plot.valToPos(from, "x", true)), Math.round(plot.valToPos(to, "x", true))];
}
