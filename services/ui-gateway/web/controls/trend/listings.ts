/** A trend in words: for text points, for screen readers, and for what a plot cannot say. */

import { html, nothing } from "lit";
import { exactText, SteadyDigits, withUnit } from "../display/numbers.ts";
import { qualityFlag } from "../display/symbols.ts";
import { lengthText, timeText } from "../display/times.ts";
import { reasonText, standing } from "../display/words.ts";
import type { Period } from "./range.ts";
import { joined, level, type Stretch } from "./stretches.ts";

const MOST_DOUBTS = 20;

/** The least and greatest good value. Empty where there is none, or they are not comparable. */
export function extremesText(stretches: Stretch[]): string {
  const good = stretches.filter((each) => each.quality === "good" && level(each) !== undefined);
  const [first] = good;
  if (!first || typeof first.value === "boolean") return "";
  if (good.some(({ unit }) => unit !== first.unit)) return "";
  const least = good.reduce((a, b) => (Number(b.value) < Number(a.value) ? b : a));
  const greatest = good.reduce((a, b) => (Number(b.value) > Number(a.value) ? b : a));
  const digits = new SteadyDigits();
  for (const { value } of [least, greatest]) digits.text(value);
  const text = ({ value, unit }: Stretch) => withUnit(digits.text(value), unit);
  return `Lowest ${text(least)}, highest ${text(greatest)}`;
}

export function legend() {
  return html`<ul class="legend" aria-label="Legend">
    <li><i class="key-good"></i>Good</li>
    <li><i class="key-uncertain"></i>Uncertain</li>
    <li><i class="key-bad"></i>Bad or stale</li>
    <li><i class="key-gap"></i>No data</li>
  </ul>`;
}

/** Every stretch that was not good, and why, newest first. */
export function doubtList(stretches: Stretch[], period: Period) {
  const doubts = joined(stretches, "status").filter(({ quality }) => quality !== "good");
  if (doubts.length === 0) return nothing;
  const rows = doubts
    .slice(-MOST_DOUBTS)
    .reverse()
    .map(
      (doubt) => html`<tr>
        <td>${startText(doubt, period)}</td>
        <td>${lengthText(doubt.to - doubt.from)}</td>
        <td>${qualityCell(doubt)}</td>
      </tr>`,
    );
  const more = doubts.length > MOST_DOUBTS ? `, the newest ${MOST_DOUBTS} listed` : "";
  return html`<details>
    <summary>${doubts.length} ${doubts.length > 1 ? "stretches" : "stretch"} not good${more}</summary>
    <table class="doubts" aria-label="Stretches not good">
      <thead><tr><th>From</th><th>For</th><th>Quality</th></tr></thead>
      <tbody>${rows}</tbody>
    </table>
  </details>`;
}

/** The changes of a text point, newest first. */
export function changeList(stretches: Stretch[], period: Period) {
  const rows = joined(stretches, "value")
    .reverse()
    .map((change) => {
      const struck = change.quality === "bad" && change.value !== null;
      return html`<tr>
        <td>${startText(change, period)}</td>
        <td class=${struck ? "void" : ""}>${exactText(change.value)}</td>
        <td>${qualityCell(change)}</td>
      </tr>`;
    });
  return html`<table class="changes" aria-label="Changes">
    <thead><tr><th>From</th><th>Value</th><th>Quality</th></tr></thead>
    <tbody>${rows}</tbody>
  </table>`;
}

function startText(stretch: Stretch, period: Period): string {
  return stretch.from > period.from ? timeText(stretch.from) : "Before this range";
}

function qualityCell(stretch: Stretch) {
  return html`${qualityFlag(standing(stretch))} <span class="muted">${reasonText(stretch)}</span>`;
}
