import type uPlot from "uplot";
import { exactText } from "../display/numbers.ts";
import { clockText, dayText } from "../display/times.ts";

const MINUTE_MS = 60_000;
const DAY_MS = 86_400_000;
const DIGIT_WIDTH = 7.5;

/** The least room between ticks: hours and minutes are narrower than seconds or dates. */
export function timeSpace(lengthMs: number): number {
  return lengthMs >= 15 * MINUTE_MS && lengthMs <= DAY_MS ? 64 : 88;
}

/** Labels for the time axis, with the date under the first tick of each day. */
export function timeLabels(ticks: number[], stepMs: number): string[] {
  return ticks.map((tick, index) => {
    const day = dayText(tick);
    if (stepMs >= DAY_MS) return day;
    const fraction = stepMs < 1000 ? (new Date(tick).getMilliseconds() / 1000).toFixed(2) : "";
    const clock = clockText(tick).slice(0, stepMs < MINUTE_MS ? 8 : 5) + fraction.slice(1);
    const before = ticks[index - 1];
    return before !== undefined && dayText(before) === day ? clock : `${clock}\n${day}`;
  });
}

/** Labels for the value axis, all with the decimals that the step needs. */
export function valueLabels(ticks: number[], step: number): string[] {
  if (step < 1e-6 || step >= 1e9) return ticks.map((tick) => tick.toPrecision(6));
  const decimals = exactText(step).split(".")[1]?.length ?? 0;
  return ticks.map((tick) => tick.toFixed(decimals));
}

/** Some room around the values. A value that never changed sits in the middle. */
export function valueRange(least: number, greatest: number): uPlot.Range.MinMax {
  const size = Math.max(Math.abs(least), Math.abs(greatest));
  const spread = greatest - least;
  const room = spread > size * 1e-12 ? spread * 0.1 : size * 0.01 || 1;
  return [least - room, greatest + room];
}

export function labelWidth(labels: string[] | null): number {
  return 16 + DIGIT_WIDTH * Math.max(3, ...(labels ?? []).map((label) => label.length));
}
