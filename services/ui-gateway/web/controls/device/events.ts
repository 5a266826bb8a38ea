import { css, html, LitElement, nothing, type PropertyValues } from "lit";
import { customElement, property } from "lit/decorators.js";
import { sharedStyles } from "../display/styles.ts";
import { recentTimeText } from "../display/times.ts";
import { HEALTH_WORDS, sentence } from "../display/words.ts";
import { request } from "../platform/http.ts";
import type { DeviceEvent, List } from "../platform/messages.ts";
import { Poll } from "../platform/poll.ts";

const SHOWN = 10;

/** The latest events of one device, newest first. */
@customElement("fl-events")
export class RecentEvents extends LitElement {
  /** `site/TAG`. */
  @property() name = "";

  readonly #poll = new Poll(this, (signal) => {
    const [site = "", tag = ""] = this.name.split("/");
    const query = { site, tag, order: "desc", limit: SHOWN };
    return request<List<DeviceEvent>>("GET", "events", { query, signal });
  });

  override willUpdate(changed: PropertyValues<this>) {
    if (changed.has("name")) this.#poll.restart();
  }

  override render() {
    const { answer, problem, stale } = this.#poll;
    if (!answer) {
      return note(problem ? `They could not be read. ${sentence(problem)}` : "Loading events…");
    }
    return html`
      ${stale ? note("Newer events may be missing.") : nothing}
      ${answer.items.length > 0 ? html`<ul>${answer.items.map(item)}</ul>` : note("None so far.")}
      ${answer.next === null ? nothing : note(`These are the latest ${answer.items.length}.`)}`;
  }

  static override styles = [
    sharedStyles,
    css`
      :host,
      ul {
        display: grid;
        gap: 0.6rem;
        padding: 0;
        list-style: none;
        overflow-wrap: anywhere;
      }
      .muted {
        font-size: 0.875rem;
      }
    `,
  ];
}

function item({ time, text, status, previous_health }: DeviceEvent) {
  const health = status && status.health !== previous_health && HEALTH_WORDS[status.health];
  return html`<li>
    <p class="muted"><time datetime=${time}>${recentTimeText(time)}</time>${health ? ` · ${health}` : ""}</p>
    <p>${sentence(text)}</p>
  </li>`;
}

function note(text: string) {
  return html`<p class="muted">${text}</p>`;
}

declare global {
  interface HTMLElementTagNameMap {
    "fl-events": RecentEvents;
  }
}
