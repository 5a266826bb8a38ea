import { html, nothing } from "lit";
import { customElement, property, state } from "lit/decorators.js";
import { pointLabel } from "../../controls/display/words.ts";
import type { Device } from "../../controls/platform/messages.ts";
import type { RangeText } from "../../controls/trend/range.ts";
import { devicesAddress, trendAddress } from "../addresses.ts";
import { AppElement } from "../app-element.ts";

@customElement("fl-device-page")
export class DevicePage extends AppElement {
  /** `site/TAG`. */
  @property() name = "";
  @state() private device?: Device;
  @state() private range: RangeText = {};

  override render() {
    const [site] = this.name.split("/");
    return html`
      <nav class="trail" aria-label="Breadcrumb">
        <a href=${devicesAddress()}>Devices</a> /
        <a href=${devicesAddress({ q: `${site}/` })}>${site}</a>
      </nav>
      <fl-device name=${this.name} .pointAddress=${trendAddress} @fl-device=${this.#fetched}>
        ${this.#trend()}
      </fl-device>`;
  }

  #trend() {
    const main = this.device?.points.find((point) => point.class === "dynamic");
    if (!this.device || !main) return nothing;
    return html`<section class="panel">
      <div class="title">
        <h2>Trend of ${pointLabel(this.device, main)}</h2>
        <a href=${trendAddress(main.name, this.range)}>Open trend</a>
      </div>
      <fl-trend name=${main.name} @fl-range=${this.#ranged}></fl-trend>
    </section>`;
  }

  #fetched({ detail }: CustomEvent<Device>) {
    this.device = detail;
  }

  #ranged({ detail }: CustomEvent<RangeText>) {
    this.range = detail;
  }
}
