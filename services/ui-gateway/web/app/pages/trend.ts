import { html } from "lit";
import { customElement, property } from "lit/decorators.js";
import type { RangeText } from "../../controls/trend/range.ts";
import { deviceAddress, devicesAddress, trendAddress } from "../addresses.ts";
import { AppElement } from "../app-element.ts";
import { go } from "../navigation.ts";

@customElement("fl-trend-page")
export class TrendPage extends AppElement {
  @property({ attribute: false }) query = new URLSearchParams();

  override render() {
    const name = this.query.get("point") ?? "";
    const [site, tag, parameter, ...more] = name.split("/");
    if (!site || !tag || !parameter || more.length > 0) {
      return html`<div class="empty">
        <h1>No point to trend</h1>
        <p>
          The address needs a point, as <code>site/TAG/parameter</code>. Pick one from the
          <a href=${devicesAddress()}>devices</a>.
        </p>
      </div>`;
    }
    const field = (key: keyof RangeText) => this.query.get(key) ?? undefined;
    return html`
      <nav class="trail" aria-label="Breadcrumb">
        <a href=${devicesAddress()}>Devices</a> /
        <a href=${devicesAddress({ q: `${site}/` })}>${site}</a> /
        <a href=${deviceAddress(`${site}/${tag}`)}>${tag}</a>
      </nav>
      <div class="title">
        <h1>${tag} <span class="muted">${parameter}</span></h1>
        <p class="present"><span class="muted">Now</span> <fl-parameter name=${name}></fl-parameter></p>
      </div>
      <fl-trend class="panel large" name=${name}
        .last=${field("last")} .from=${field("from")} .to=${field("to")}
        @fl-range=${({ detail }: CustomEvent<RangeText>) => go(trendAddress(name, detail))}></fl-trend>`;
  }
}
