import { html, LitElement, nothing, type PropertyValues, unsafeCSS } from "lit";
import { customElement, property } from "lit/decorators.js";
import { loadingNotice, problemNotice } from "../display/notices.ts";
import { sharedStyles } from "../display/styles.ts";
import { timeText } from "../display/times.ts";
import { now } from "../platform/clock.ts";
import { connection, SILENCE_MS } from "../platform/connection.ts";
import { explain } from "../platform/http.ts";
import type { PointState } from "../platform/live-points.ts";
import { PointWatch } from "../platform/point-watch.ts";
import { Poll } from "../platform/poll.ts";
import { fetchStored, MOST_CHANGES, type Stored } from "./history.ts";
import { changeList, doubtList, extremesText, legend } from "./listings.ts";
import "./plot.ts";
import "./range-bar.ts";
import {
  DEFAULT_RANGE,
  type Period,
  parseRange,
  periodOf,
  picked,
  type Range,
  type RangeText,
  rangeText,
} from "./range.ts";
import { combined, gaps, Heard, type Stretch } from "./stretches.ts";
import styles from "./trend.css?inline";

/** The newest samples may still be on their way to the database. */
const SETTLING_MS = 15_000;
const LONGEST_PAUSE_MS = 600_000;
const TICK_MS = 1000;

/**
 * A point over time: stored history, continued live.
 *
 * Fires `fl-range` with `last`, or `from` and `to`, when the user chooses another range.
 */
@customElement("fl-trend")
export class Trend extends LitElement {
  /** `site/TAG/parameter`. */
  @property() name = "";
  /** A length of time up to the present, such as `8h`. */
  @property() last?: string;
  /** With `to`, in place of `last`. RFC 3339. */
  @property() from?: string;
  @property() to?: string;

  #range = DEFAULT_RANGE;
  #rangeProblem?: string;
  #heard = new Heard();
  /** By `performance.now()`: when history will hold all that came before the live values. */
  #settledAt = 0;
  #ticker?: ReturnType<typeof setInterval>;
  #release?: () => void;
  readonly #history = new Poll(
    this,
    (signal) => this.#fetch(signal),
    (stored) => this.#pauseMs(stored),
  );

  constructor() {
    super();
    new PointWatch(this, (state) => this.#hear(state));
  }

  override connectedCallback() {
    super.connectedCallback();
    this.#ticker = setInterval(() => this.requestUpdate(), TICK_MS);
    this.#release = connection.use({ frameArrived: () => this.#heard.confirm(now()) });
  }

  override disconnectedCallback() {
    super.disconnectedCallback();
    clearInterval(this.#ticker);
    this.#release?.();
  }

  override willUpdate(changed: PropertyValues<this>) {
    if (changed.size === 0) return;
    if (changed.has("name")) this.#heard = new Heard();
    try {
      this.#range = parseRange(this);
      this.#rangeProblem = undefined;
    } catch (error) {
      this.#range = DEFAULT_RANGE;
      this.#rangeProblem = explain(error);
    }
    this.#history.restart();
  }

  override render() {
    const { answer: stored, problem } = this.#history;
    const period = periodOf(this.#range, now());
    const heard = stored?.cutShort ? [] : this.#heard.stretches;
    const stretches = combined(stored?.stretches ?? [], heard, period);
    const isText = stretches.some(({ value }) => typeof value === "string");
    const end = "last" in this.#range ? "now" : timeText(period.to);
    return html`
      <fl-range-bar .range=${this.#range}
        @fl-choose=${({ detail }: CustomEvent<Range>) => this.#choose(detail)}></fl-range-bar>
      ${problemNotice(this.#rangeProblem, "Showing the usual range instead.")}
      ${stored && connection.state === "lost" ? nothing : problemNotice(problem, "History could not be read.")}
      <p class="period muted"><span>From ${timeText(period.from)}</span> <span>to ${end}</span></p>
      ${isText ? this.#changes(stretches, period) : this.#plot(stretches, period)}`;
  }

  #changes(stretches: Stretch[], period: Period) {
    const { answer: stored, problem } = this.#history;
    if (!stored && !problem) return loadingNotice("history");
    const cut = html`<p class="notice">
      Only the first ${MOST_CHANGES} changes are listed. Choose a shorter range to see the rest.
    </p>`;
    return html`${stored?.cutShort ? cut : nothing} ${changeList(stretches, period)}`;
  }

  #plot(stretches: Stretch[], period: Period) {
    const { answer: stored, problem } = this.#history;
    const loading = !stored && !problem;
    const present = now();
    // The moment since the last frame is not a gap until the connection counts as lost.
    const unknown = gaps(stretches, { from: period.from, to: Math.min(period.to, present) }).filter(
      ({ from }) => from < present - SILENCE_MS,
    );
    const extremes = extremesText(stretches);
    const empty = stored && stretches.length === 0;
    return html`
      <fl-trend-plot .period=${period} .stretches=${stretches} .gaps=${loading ? [] : unknown}
        label="Trend of ${this.name}. ${extremes}"
        @fl-pick=${({ detail }: CustomEvent<Period>) => this.#choose(picked(detail))}>
        ${loading ? loadingNotice("history") : nothing}
        ${empty ? html`<p class="empty">Nothing is stored for this time.</p>` : nothing}
      </fl-trend-plot>
      <div class="summary">${legend()}<p>${loading ? "" : extremes}</p></div>
      ${doubtList(stretches, period)}`;
  }

  #choose(range: Range) {
    const detail = rangeText(range);
    ({ last: this.last, from: this.from, to: this.to } = detail);
    this.dispatchEvent(new CustomEvent<RangeText>("fl-range", { detail }));
  }

  #hear({ reading, current }: PointState) {
    if (!reading || !current) return this.#heard.lose();
    const resumed = !this.#heard.unbroken;
    this.#heard.hear(reading, now());
    if (resumed) this.#settledAt = performance.now() + SETTLING_MS;
    // What happened before this reading, only history can tell.
    if (resumed && periodOf(this.#range, now()).to > now() - SETTLING_MS) this.#history.refresh();
  }

  async #fetch(signal: AbortSignal): Promise<Stored> {
    const stored = await fetchStored(this.name, periodOf(this.#range, now()), signal);
    if (!signal.aborted) this.#heard.forget(stored.until - SETTLING_MS);
    return stored;
  }

  #pauseMs({ until }: Stored): number | undefined {
    if (until < now() - 2 * SETTLING_MS && !("last" in this.#range)) return undefined;
    if (performance.now() < this.#settledAt) return SETTLING_MS;
    const { from, to } = periodOf(this.#range, now());
    return Math.min(Math.max((to - from) / 100, SETTLING_MS), LONGEST_PAUSE_MS);
  }

  static override styles = [sharedStyles, unsafeCSS(styles)];
}

declare global {
  interface HTMLElementTagNameMap {
    "fl-trend": Trend;
  }
}
