import { now } from "../platform/clock.ts";
import { request } from "../platform/http.ts";
import type { History } from "../platform/messages.ts";
import { namePath } from "../platform/names.ts";
import type { Period } from "./range.ts";
import { type Stretch, storedStretches } from "./stretches.ts";

const BUCKETS = 1000;
export const MOST_CHANGES = 1000;

export interface Stored {
  stretches: Stretch[];
  /** History says nothing of the time after this. */
  until: number;
  /** A text point had more changes than are listed. */
  cutShort: boolean;
}

/** A point's history: reduced for plotting or, where it turns out to be text, change by change. */
export async function fetchStored(
  name: string,
  period: Period,
  signal: AbortSignal,
): Promise<Stored> {
  const to = Math.min(period.to, now());
  if (to <= period.from) return { stretches: [], until: to, cutShort: false };
  const times = { from: new Date(period.from).toISOString(), to: new Date(to).toISOString() };
  const ask = (query: Record<string, string | number | null>) =>
    request<History>("GET", `history/${namePath(name)}`, { query: { ...times, ...query }, signal });

  let page = await ask({ buckets: BUCKETS });
  let samples = samplesOf(page);
  if (samples.some((sample) => typeof sample.value === "string")) {
    page = await ask({ limit: MOST_CHANGES });
    samples = samplesOf(page);
    while (page.next !== null && samples.length < MOST_CHANGES) {
      page = await ask({ limit: MOST_CHANGES, cursor: page.next });
      samples.push(...page.items);
    }
  }
  const last = samples.at(-1);
  const cutShort = page.next !== null;
  // The answer may have shown that this computer's clock is ahead.
  const until = cutShort && last ? Date.parse(last.time) : Math.min(to, now());
  return { stretches: storedStretches(samples, until), until, cutShort };
}

function samplesOf({ before, items }: History) {
  return before ? [before, ...items] : items;
}
