import { css, html, LitElement, nothing, type PropertyValues } from "lit";
import { customElement, property } from "lit/decorators.js";
import { exactText, SteadyDigits, withUnit } from "./display/numbers.ts";
import { sharedStyles } from "./display/styles.ts";
import { qualityFlag } from "./display/symbols.ts";
import { recentTimeText, timeText } from "./display/times.ts";
import { reasonText, STANDING_WORDS, sentence, standing } from "./display/words.ts";
import type { Reading } from "./platform/messages.ts";
import { PointWatch } from "./platform/point-watch.ts";

/**
 * The live value of one point.
 *
 * Fires `fl-reading` with each reading, and with a stale one when the connection is lost.
 */
@customElement("fl-parameter")
export class Parameter extends LitElement {
  /** `site/TAG/parameter`. */
  @property() name = "";
  /** One part of the reading, for a table's cell. By default: value, unit and any quality flag. */
  @property() only?: "value" | "quality" | "time";
  /** Show every digit, as befits a setting. */
  @property({ type: Boolean }) exact = false;

  #digits = new SteadyDigits();
  readonly #watch = new PointWatch(this, ({ reading }) => {
    if (reading) this.dispatchEvent(new CustomEvent("fl-reading", { detail: reading }));
  });

  override willUpdate(changed: PropertyValues<this>) {
    if (changed.has("name")) this.#digits = new SteadyDigits();
  }

  override render() {
    const { reading, problem } = this.#watch.state;
    if (!reading) return this.#absence(problem);
    switch (this.only) {
      case "value":
        return this.#value(reading);
      case "quality":
        return html`${qualityFlag(standing(reading))} <span class="why">${this.#why(reading)}</span>`;
      case "time":
        return html`<time datetime=${reading.time}>${recentTimeText(reading.time)}</time>`;
      default:
        return html`${this.#value(reading)}
        ${reading.quality === "good" ? nothing : qualityFlag(standing(reading))}`;
    }
  }

  #absence(problem?: string) {
    if (!problem) return html`<span class="muted">…</span>`;
    if (this.only === "quality") return html`<span class="why">${sentence(problem)}</span>`;
    return html`<span class="muted" title=${problem}>${this.only ? "—" : "Unavailable"}</span>`;
  }

  #value(reading: Reading) {
    const { value, unit, quality } = reading;
    const text = this.exact ? exactText(value) : this.#digits.text(value);
    const details = [
      withUnit(exactText(value), unit),
      [STANDING_WORDS[standing(reading)], this.#why(reading)].filter(Boolean).join(": "),
      timeText(reading.time),
    ];
    if (value === "" && quality !== "bad") return html`<span class="why">(empty)</span>`;
    const struck = quality === "bad" && value !== null;
    return html`<span class="reading ${typeof value}" title=${details.join("\n")}>
      <bdi part="value" class=${struck ? "void" : ""}>${text}</bdi>
      ${unit && html`<bdi part="unit">${unit}</bdi>`}
    </span>`;
  }

  #why(reading: Reading): string {
    const { current, problem } = this.#watch.state;
    return current ? reasonText(reading) : (problem ?? "no connection to the server");
  }

  static override styles = [
    sharedStyles,
    css`
      :host {
        overflow-wrap: anywhere;
      }
      .number [part="value"],
      time {
        white-space: nowrap;
      }
      .reading:not(.string) [part="value"]:not(.void) {
        font-weight: 600;
      }
      [part="unit"] {
        display: inline-block;
      }
      [part="unit"],
      time,
      .why {
        color: var(--fl-muted);
        font-size: max(0.875rem, 0.65em);
      }
    `,
  ];
}

declare global {
  interface HTMLElementTagNameMap {
    "fl-parameter": Parameter;
  }
}
