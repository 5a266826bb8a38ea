/**
 * What is known of a point over time. History keeps changes only, so a value is a stretch with
 * two ends. Time that no stretch covers is unknown, and nothing may be drawn there.
 */

import { HEADER_ERROR_MS } from "../platform/clock.ts";
import type { Sample } from "../platform/messages.ts";
import type { Period } from "./range.ts";

export type Stretch = Period & Omit<Sample, "time">;

const MOST_HEARD = 20_000;

/** Each stored sample holds until the next, and the last as far as history was asked. */
export function storedStretches(samples: Sample[], until: number): Stretch[] {
  const starts = samples.map((sample) => Date.parse(sample.time));
  return samples.map((sample, index) => {
    const from = starts[index] as number;
    return stretchOf(sample, from, Math.max(from, starts[index + 1] ?? until));
  });
}

/** The stretches heard over the live connection, which run ahead of stored history. */
export class Heard {
  stretches: Stretch[] = [];
  /** The last stretch, while the connection still vouches for it. */
  #open?: Stretch;

  get unbroken(): boolean {
    return this.#open !== undefined;
  }

  hear(reading: Sample, now: number): void {
    const open = this.#open;
    if (!open || !alike(open, reading) || open.value !== reading.value) {
      // `now` may lag a little. A reading moved back to it would cover what came before.
      const time = Date.parse(reading.time);
      const measured = time <= now + HEADER_ERROR_MS ? time : now;
      // An expired reading keeps the time of its last good value, which is not when it expired.
      const began = reading.reason === "stale" ? now : measured;
      const from = Math.max(began, open?.from ?? this.stretches.at(-1)?.to ?? began);
      if (open) open.to = from;
      this.#open = stretchOf(reading, from, from);
      if (this.stretches.push(this.#open) > MOST_HEARD) this.stretches.shift();
    }
    this.confirm(now);
  }

  /** The connection is alive and has reported no change. */
  confirm(now: number): void {
    if (this.#open) this.#open.to = Math.max(this.#open.to, now);
  }

  lose(): void {
    this.#open = undefined;
  }

  /** Leave everything before `time` to stored history. */
  forget(time: number): void {
    this.stretches = this.stretches.filter((each) => each.to > time || each === this.#open);
    const [first] = this.stretches;
    if (first) first.from = Math.max(first.from, Math.min(time, first.to));
  }
}

export function within(stretches: Stretch[], { from, to }: Period): Stretch[] {
  return stretches
    .filter((each) => each.from < to && (each.to > from || each.from >= from))
    .map((each) => ({ ...each, from: Math.max(each.from, from), to: Math.min(each.to, to) }));
}

/** The parts of `period` that no stretch covers. */
export function gaps(stretches: Stretch[], period: Period): Period[] {
  const found: Period[] = [];
  let from = period.from;
  for (const stretch of stretches) {
    if (stretch.from > from) found.push({ from, to: stretch.from });
    from = Math.max(from, stretch.to);
  }
  if (from < period.to) found.push({ from, to: period.to });
  return found;
}

/** What was heard, and stored history wherever nothing was. */
export function combined(stored: Stretch[], heard: Stretch[], period: Period): Stretch[] {
  const live = within(heard, period);
  const filling = gaps(live, period).flatMap((gap) => within(stored, gap));
  return [...filling, ...live].sort((a, b) => a.from - b.from || a.to - b.to);
}

/** Neighbours made one where their status is the same and, if asked, their value too. */
export function joined(stretches: Stretch[], by: "status" | "value"): Stretch[] {
  const runs: Stretch[] = [];
  for (const next of stretches) {
    const run = runs.at(-1);
    const continues = run && run.to === next.from && alike(run, next);
    if (continues && (by === "status" || run.value === next.value)) run.to = next.to;
    else runs.push({ ...next });
  }
  return runs;
}

/** Where a stretch is drawn on the value axis. A bad one is drawn nowhere. */
export function level({ value, quality }: Stretch): number | undefined {
  return quality === "bad" || value === null || typeof value === "string"
    ? undefined
    : Number(value);
}

function alike(a: Omit<Sample, "time">, b: Omit<Sample, "time">): boolean {
  return (
    a.quality === b.quality && a.reason === b.reason && a.limit === b.limit && a.unit === b.unit
  );
}

function stretchOf(sample: Sample, from: number, to: number): Stretch {
  const { value, unit, quality, reason, limit } = sample;
  return { from, to, value, unit, quality, reason, limit };
}
