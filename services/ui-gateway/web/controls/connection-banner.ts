import { css, html, LitElement, nothing } from "lit";
import { customElement, state } from "lit/decorators.js";
import { sharedStyles } from "./display/styles.ts";
import { symbol } from "./display/symbols.ts";
import { recentTimeText } from "./display/times.ts";
import { now } from "./platform/clock.ts";
import { connection } from "./platform/connection.ts";

/** Says so while the connection is lost, and takes no room otherwise. */
@customElement("fl-connection-banner")
export class ConnectionBanner extends LitElement {
  @state() private lostAt?: number;
  #release?: () => void;

  override connectedCallback() {
    super.connectedCallback();
    this.#release = connection.use(this);
    this.stateChanged();
  }

  override disconnectedCallback() {
    super.disconnectedCallback();
    this.#release?.();
  }

  stateChanged() {
    this.lostAt = connection.state === "lost" ? now() : undefined;
  }

  override render() {
    if (this.lostAt === undefined) return nothing;
    return html`<p role="alert">
      ${symbol("stale")} <strong>Connection lost</strong> at ${recentTimeText(this.lostAt)}. Values
      and health are stale. Reconnecting…
    </p>`;
  }

  static override styles = [
    sharedStyles,
    css`
      :host {
        display: block;
      }
      p {
        padding: 0.5rem 1rem;
        background: var(--fl-banner);
        color: #fff;
        text-align: center;
      }
    `,
  ];
}

declare global {
  interface HTMLElementTagNameMap {
    "fl-connection-banner": ConnectionBanner;
  }
}
