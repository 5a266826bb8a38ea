/** The time that a trend covers, in milliseconds: the last so long, or between two moments. */
export type Range = { last: number } | Period;

export interface Period {
  from: number;
  to: number;
}

/** A range as attributes and addresses give it: `last=15m`, or `from` and `to` in RFC 3339. */
export interface RangeText {
  last?: string;
  from?: string;
  to?: string;
}

const UNITS = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000 };
const SHORTEST_MS = 2000;
const LONGEST_MS = 3660 * UNITS.d;
const RFC_3339 = /^\d{4}-\d\d-\d\dT\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)$/i;

export const DEFAULT_RANGE: Range = { last: 15 * UNITS.m };

/** Throws a `RangeError` whose message is fit to show. */
export function parseRange({ last, from, to }: RangeText): Range {
  if (from || to) {
    const period = { from: parseTime("from", from), to: parseTime("to", to) };
    if (period.to <= period.from) throw new RangeError("The end must be after the start.");
    checkLength(period.to - period.from);
    return period;
  }
  if (!last) return DEFAULT_RANGE;
  const [, count, unit] = /^(\d+)([dhms])$/.exec(last) ?? [];
  if (!unit) throw new RangeError(`"${last}" is not a length of time, such as 90s, 15m, 8h or 7d.`);
  return { last: checkLength(Number(count) * UNITS[unit as keyof typeof UNITS]) };
}

export function rangeText(range: Range): RangeText {
  if (!("last" in range)) {
    return { from: new Date(range.from).toISOString(), to: new Date(range.to).toISOString() };
  }
  const [unit, size] = Object.entries(UNITS).find(([, ms]) => range.last % ms === 0) ?? ["s", 1000];
  return { last: `${Math.round(range.last / size)}${unit}` };
}

export function periodOf(range: Range, now: number): Period {
  return "last" in range ? { from: now - range.last, to: now } : range;
}

/** Longer or shorter by `factor`. A range that follows the present goes on doing so. */
export function zoomed(range: Range, factor: number, now: number): Range {
  const { from, to } = periodOf(range, now);
  const length = allowedLength((to - from) * factor);
  return "last" in range ? { last: length } : ending((from + to + length) / 2, length, now);
}

/** Moved by a part of its own length. On reaching the present, it follows it. */
export function shifted(range: Range, part: number, now: number): Range {
  const { from, to } = periodOf(range, now);
  return ending(to + (to - from) * part, allowedLength(to - from), now);
}

/** The range for a period that was picked on the plot. */
export function picked({ from, to }: Period): Period {
  return { from: Math.round(from), to: Math.round(Math.max(to, from + SHORTEST_MS)) };
}

function ending(to: number, length: number, now: number): Range {
  return to >= now ? { last: length } : { from: Math.round(to) - length, to: Math.round(to) };
}

function allowedLength(ms: number): number {
  return Math.min(Math.max(Math.round(ms / 1000) * 1000, SHORTEST_MS), LONGEST_MS);
}

function checkLength(ms: number): number {
  if (ms < SHORTEST_MS || ms > LONGEST_MS) {
    throw new RangeError("A trend covers between 2 seconds and 10 years.");
  }
  return ms;
}

function parseTime(field: string, text = ""): number {
  // An unescaped "+" in an address arrives as a space.
  const mended = text.replace(/ (?=\d\d:\d\d$)/, "+");
  const time = RFC_3339.test(mended) ? Date.parse(mended) : Number.NaN;
  if (Number.isNaN(time)) {
    throw new RangeError(
      `"${field}" must be a time with its offset, such as 2030-01-31T14:00:00Z.`,
    );
  }
  return time;
}
