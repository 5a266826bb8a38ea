import { css, html, LitElement, nothing } from "lit";
import { customElement, property } from "lit/decorators.js";
import { sharedStyles } from "./display/styles.ts";
import { qualityFlag, symbol } from "./display/symbols.ts";
import { HEALTH_WORDS } from "./display/words.ts";
import type { Health } from "./platform/messages.ts";

const OLD_FLAG = html`<span class="flag old"
  title="Remembered from earlier, and not confirmed since">${symbol("stale")}Old status</span>`;

/** An NE 107 state as symbol and word. It shows what it is given, and asks for nothing. */
@customElement("fl-health")
export class HealthBadge extends LitElement {
  @property() health: Health = "unknown";
  @property({ type: Boolean, reflect: true }) stale = false;
  /** The device's own word on its status is from earlier. The health shown is the present one. */
  @property({ type: Boolean }) old = false;

  override render() {
    const health = Object.hasOwn(HEALTH_WORDS, this.health) ? this.health : "unknown";
    return html`<span class="state">
        ${symbol(health)}<span class=${this.stale ? "void" : ""}>${HEALTH_WORDS[health]}</span>
      </span>
      ${this.stale ? qualityFlag("stale") : this.old ? OLD_FLAG : nothing}`;
  }

  static override styles = [
    sharedStyles,
    css`
      .state {
        white-space: nowrap;
      }
      .state .symbol {
        margin-right: 0.4em;
      }
      :host([stale]) .state .symbol {
        opacity: 0.45;
      }
    `,
  ];
}

declare global {
  interface HTMLElementTagNameMap {
    "fl-health": HealthBadge;
  }
}
