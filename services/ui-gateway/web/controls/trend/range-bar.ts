import { css, html, LitElement, nothing } from "lit";
import { customElement, property, state } from "lit/decorators.js";
import { problemNotice } from "../display/notices.ts";
import { sharedStyles } from "../display/styles.ts";
import { clockText, dayText, zoneText } from "../display/times.ts";
import { now } from "../platform/clock.ts";
import { explain } from "../platform/http.ts";
import {
  DEFAULT_RANGE,
  type Period,
  parseRange,
  periodOf,
  type Range,
  rangeText,
  shifted,
  zoomed,
} from "./range.ts";

const PRESETS = {
  "1m": "1 min",
  "15m": "15 min",
  "1h": "1 h",
  "8h": "8 h",
  "1d": "1 d",
  "7d": "7 d",
  "30d": "30 d",
};

/** The buttons above a trend. Fires `fl-choose` with the range that was chosen. */
@customElement("fl-range-bar")
export class RangeBar extends LitElement {
  @property({ attribute: false }) range: Range = DEFAULT_RANGE;
  /** What the form for exact times started from, while it is open. */
  @state() private draft?: Period;
  @state() private problem?: string;

  override render() {
    const { range } = this;
    const { last } = rangeText(range);
    const presets = Object.entries(PRESETS).map(
      ([length, label]) => html`<button aria-pressed=${length === last}
        @click=${() => this.#choose(parseRange({ last: length }))}>${label}</button>`,
    );
    const move = (label: string, shape: string, to: () => Range, disabled = false) =>
      html`<button aria-label=${label} title=${label} ?disabled=${disabled}
        @click=${() => this.#choose(to())}>
        <svg class="symbol" viewBox="0 0 20 20" aria-hidden="true"><path d=${shape} /></svg>
      </button>`;
    return html`
      <div class="group presets" role="group" aria-label="Show the last">${presets}</div>
      <div class="group" role="group" aria-label="Move and zoom">
        ${move("Earlier", "m12 5-5 5 5 5", () => shifted(range, -0.5, now()))}
        ${move("Zoom out", "M5 10h10", () => zoomed(range, 2, now()))}
        ${move("Zoom in", "M5 10h10m-5-5v10", () => zoomed(range, 0.5, now()))}
        ${move("Later", "m8 5 5 5-5 5", () => shifted(range, 0.5, now()), last !== undefined)}
      </div>
      <button aria-expanded=${this.draft !== undefined} @click=${this.#toggleForm}>Set times</button>
      ${this.draft ? this.#form(this.draft) : nothing}`;
  }

  #form(draft: Period) {
    const field = (name: keyof Period, label: string) => html`<label>
      <span class="muted">${label} (${zoneText(draft[name])})</span>
      <input type="datetime-local" name=${name} step="1" required max="9999-12-31T00:00"
        value="${dayText(draft[name])}T${clockText(draft[name])}" />
    </label>`;
    return html`<form @submit=${this.#submit}>
      ${field("from", "From")} ${field("to", "To")}
      <button class="primary">Show</button>
      ${problemNotice(this.problem)}
    </form>`;
  }

  #toggleForm() {
    this.draft = this.draft ? undefined : periodOf(this.range, now());
    this.problem = undefined;
  }

  #submit(event: SubmitEvent) {
    event.preventDefault();
    const fields = new FormData(event.target as HTMLFormElement);
    const time = (name: string) => new Date(String(fields.get(name))).toISOString();
    try {
      this.#choose(parseRange({ from: time("from"), to: time("to") }));
    } catch (error) {
      this.problem = explain(error);
    }
  }

  #choose(range: Range) {
    this.draft = undefined;
    this.dispatchEvent(new CustomEvent<Range>("fl-choose", { detail: range }));
  }

  static override styles = [
    sharedStyles,
    css`
      :host,
      form {
        display: flex;
        flex-wrap: wrap;
        gap: 0.5rem;
        align-items: end;
        font-size: 0.875rem;
      }
      form {
        flex-basis: 100%;
      }
      .group {
        display: flex;
      }
      .presets {
        flex: 0 1 26rem;
        margin-right: auto;
      }
      .group button {
        flex: auto;
        padding-inline: 0.6rem;
        border-radius: 0;
      }
      .presets button {
        padding-inline: 0.2rem;
        font-size: inherit;
      }
      .group button:focus-visible {
        z-index: 1;
      }
      .group button + button {
        margin-left: -1px;
      }
      .group button:first-child {
        border-radius: 4px 0 0 4px;
      }
      .group button:last-child {
        border-radius: 0 4px 4px 0;
      }
    `,
  ];
}

declare global {
  interface HTMLElementTagNameMap {
    "fl-range-bar": RangeBar;
  }
}
