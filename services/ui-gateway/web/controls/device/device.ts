import { html, LitElement, nothing, type PropertyValues, unsafeCSS } from "lit";
import { customElement, property } from "lit/decorators.js";
import { repeat } from "lit/directives/repeat.js";
import { loadingNotice, problemNotice } from "../display/notices.ts";
import { sharedStyles } from "../display/styles.ts";
import { recentTimeText } from "../display/times.ts";
import { pointLabel, sentence } from "../display/words.ts";
import "../health.ts";
import "../parameter.ts";
import { connection } from "../platform/connection.ts";
import { request } from "../platform/http.ts";
import type { Device, Point } from "../platform/messages.ts";
import { namePath } from "../platform/names.ts";
import { Poll } from "../platform/poll.ts";
import styles from "./device.css?inline";
import "./events.ts";
import { identityFacts, placeFacts } from "./facts.ts";

/**
 * One device: its health and findings, its points, what it is and where, and its events. Children
 * are shown after its measurements.
 *
 * Fires `fl-device` with the device each time that it has been fetched.
 */
@customElement("fl-device")
export class DevicePanel extends LitElement {
  /** `site/TAG`. */
  @property() name = "";
  /** Makes each point's label a link. */
  @property({ attribute: false }) pointAddress?: (name: string) => string;

  readonly #poll = new Poll(this, async (signal) => {
    const device = await request<Device>("GET", `devices/${namePath(this.name)}`, { signal });
    this.dispatchEvent(new CustomEvent("fl-device", { detail: device }));
    return device;
  });

  override willUpdate(changed: PropertyValues<this>) {
    if (changed.has("name")) this.#poll.restart();
  }

  override render() {
    const { answer: device, problem, stale } = this.#poll;
    if (!device) {
      return html`<header><h1>${this.name.split("/").at(-1)}</h1></header>
        ${problem ? problemNotice(problem) : loadingNotice("the device")}`;
    }
    const measurements = device.points.filter((point) => point.class !== "config");
    const settings = device.points.filter((point) => point.class === "config");
    return html`
      <header>
        <h1>${device.tag}</h1>
        <fl-health .health=${device.health} ?stale=${stale} ?old=${device.old}></fl-health>
      </header>
      ${connection.state === "lost" ? nothing : problemNotice(problem, "Health is out of date.")}
      <div class="columns">
        <div class="stack">
          ${this.#findings(device, stale)}
          ${this.#points("Measurements", device, measurements)}
          <slot></slot>
          ${settings.length > 0 ? this.#points("Settings", device, settings) : nothing}
        </div>
        <div class="stack">
          <section class="panel"><h2>Identity</h2>${identityFacts(device)}</section>
          <section class="panel"><h2>Where it is</h2>${placeFacts(device, stale)}</section>
          <section class="panel"><h2>Recent events</h2><fl-events name=${this.name}></fl-events></section>
        </div>
      </div>`;
  }

  #findings({ findings, old, heard }: Device, stale: boolean) {
    if (findings.length === 0) return nothing;
    const age = html`<p class="muted age">
      Its status dates from ${heard ? recentTimeText(heard) : "earlier"}, and is not confirmed since.
    </p>`;
    return html`<section class="panel">
      <h2>${stale ? "Findings, as last known" : "Findings"}</h2>
      <ul>${findings.map((finding) => html`<li>${sentence(finding)}</li>`)}</ul>
      ${old ? age : nothing}
    </section>`;
  }

  #points(title: string, device: Device, points: Point[]) {
    const rows = repeat(
      points,
      (point) => point.name,
      (point) => this.#row(device, point),
    );
    const table = html`<table aria-label=${title}>
      <thead>
        <tr><th>Parameter</th><th>Value</th><th>Quality</th><th>Read at</th></tr>
      </thead>
      <tbody>${rows}</tbody>
    </table>`;
    return html`<section class="panel points">
      <h2>${title}</h2>
      ${points.length > 0 ? table : html`<p class="muted">None are known for this device.</p>`}
    </section>`;
  }

  #row(device: Device, point: Point) {
    const { name } = point;
    const label = pointLabel(device, point);
    const address = this.pointAddress?.(name);
    return html`<tr>
      <th scope="row" title=${name}>${address ? html`<a href=${address}>${label}</a>` : label}</th>
      <td><fl-parameter name=${name} only="value" ?exact=${point.class === "config"}></fl-parameter></td>
      <td><fl-parameter name=${name} only="quality"></fl-parameter></td>
      <td><fl-parameter name=${name} only="time"></fl-parameter></td>
    </tr>`;
  }

  static override styles = [sharedStyles, unsafeCSS(styles)];
}

declare global {
  interface HTMLElementTagNameMap {
    "fl-device": DevicePanel;
  }
}
