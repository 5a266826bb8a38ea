import { html, nothing } from "lit";
import { customElement, property } from "lit/decorators.js";
import { live } from "lit/directives/live.js";
import { repeat } from "lit/directives/repeat.js";
import { loadingNotice, problemNotice } from "../../controls/display/notices.ts";
import { HEALTH_WORDS, pointLabel, sentence } from "../../controls/display/words.ts";
import { connection } from "../../controls/platform/connection.ts";
import { requestAll } from "../../controls/platform/http.ts";
import type { Device, Health, Point, Rtu } from "../../controls/platform/messages.ts";
import { deviceName } from "../../controls/platform/names.ts";
import { Poll } from "../../controls/platform/poll.ts";
import { deviceAddress, devicesAddress, trendAddress } from "../addresses.ts";
import { AppElement } from "../app-element.ts";
import { search } from "../device-search.ts";
import { go } from "../navigation.ts";
import { rtuProblems, rtuProblemsPanel } from "../rtu-problems.ts";

/** Only the rows that are shown watch their values. */
const ROWS = 50;
const MAIN_VALUES = 3;
const HEALTHS = Object.keys(HEALTH_WORDS) as Health[];

@customElement("fl-devices-page")
export class DevicesPage extends AppElement {
  @property({ attribute: false }) query = new URLSearchParams();

  readonly #poll = new Poll(this, (signal) =>
    requestAll<Device>("devices", { query: { limit: 1000 }, signal }),
  );

  readonly #rtus = new Poll(this, (signal) => requestAll<Rtu>("rtus", { signal }));

  get #view() {
    return {
      q: this.query.get("q") ?? "",
      health: HEALTHS.find((health) => health === this.query.get("health")),
      page: Number.parseInt(this.query.get("page") ?? "", 10) || 1,
    };
  }

  override render() {
    const { answer: devices, problem } = this.#poll;
    const quiet = devices && connection.state === "lost";
    const troubles = rtuProblems(this.#rtus.answer ?? []);
    return html`
      <div class="title">
        <h1>Devices</h1>
        <input type="search" aria-label="Search devices" placeholder="Search"
          maxlength="200" .value=${live(this.#view.q)} @input=${this.#typed} />
      </div>
      ${quiet ? nothing : problemNotice(problem, "The devices could not be listed.")}
      ${problem || connection.state === "lost" ? nothing : problemNotice(this.#rtus.problem, "The RTUs could not be listed.")}
      ${rtuProblemsPanel(troubles, this.#rtus.stale)}
      ${devices ? this.#list(devices, troubles.length > 0) : problem ? nothing : loadingNotice("devices")}`;
  }

  #list(devices: Device[], troubled: boolean) {
    if (devices.length === 0) {
      const when = troubled
        ? "by themselves once the above is put right"
        : "when an RTU of one of your sites reports them";
      return html`<p class="panel empty">No devices yet. They appear here ${when}.</p>`;
    }
    const { q, health, page } = this.#view;
    const found = search(devices, q);
    const chosen = health ? found.filter((device) => device.health === health) : found;
    const none = html`<p class="panel empty">
      No device matches. <a href=${devicesAddress()}>Show all devices</a>
    </p>`;
    return html`${this.#filters(devices, found)} ${chosen.length > 0 ? this.#table(chosen, page) : none}`;
  }

  #filters(all: Device[], found: Device[]) {
    const { q, health: chosen } = this.#view;
    const { stale } = this.#poll;
    const filter = (label: unknown, count: number, health?: Health) =>
      html`<button aria-pressed=${health === chosen}
        @click=${() => go(devicesAddress({ q, health: health === chosen ? undefined : health }))}>
        ${label} <span class="count">${count}</span>
      </button>`;
    const present = HEALTHS.filter((h) => h === chosen || all.some(({ health }) => health === h));
    return html`<div class="filters ${stale ? "stale" : ""}" role="group" aria-label="Filter by health">
      ${filter("All", found.length)}
      ${repeat(present, String, (health) =>
        filter(
          html`<fl-health .health=${health}></fl-health>`,
          found.filter((device) => device.health === health).length,
          health,
        ),
      )}
    </div>`;
  }

  #table(devices: Device[], wanted: number) {
    const pages = Math.ceil(devices.length / ROWS);
    const page = Math.min(Math.max(wanted, 1), pages);
    const skipped = (page - 1) * ROWS;
    const shown = devices.slice(skipped, skipped + ROWS);
    const turn = (label: string, to: number) =>
      html`<button ?disabled=${to < 1 || to > pages} @click=${() => this.#turn(to)}>${label}</button>`;
    const pager = html`<nav class="pager" aria-label="Pages">
      <span class="muted">${skipped + 1}–${skipped + shown.length} of ${devices.length}</span>
      ${turn("Previous", page - 1)} ${turn("Next", page + 1)}
    </nav>`;
    return html`<div class="panel listing">
        <table class="devices" aria-label="Devices">
          <thead><tr><th>Device</th><th>Health</th><th>Live values</th></tr></thead>
          <tbody>${repeat(shown, deviceName, (device) => this.#row(device))}</tbody>
        </table>
      </div>
      ${pages > 1 ? pager : nothing}`;
  }

  #row(device: Device) {
    const [finding] = device.health === "ok" ? [] : device.findings.map(sentence);
    const values = mainPoints(device).map(
      (point) => html`<a href=${trendAddress(point.name)}>
        <span class="aside">${pointLabel(device, point)}</span>
        <fl-parameter name=${point.name}></fl-parameter>
      </a>`,
    );
    return html`<tr>
      <th scope="row">
        <a class="tag" href=${deviceAddress(deviceName(device))}>${device.tag}</a>
        <span class="aside">${[device.site, device.model].filter(Boolean).join(" · ")}</span>
      </th>
      <td>
        <fl-health .health=${device.health} ?stale=${this.#poll.stale} ?old=${device.old}></fl-health>
        ${finding ? html`<span class="aside" title=${finding}>${finding}</span>` : nothing}
      </td>
      <td>${values.length > 0 ? html`<div class="values">${values}</div>` : nothing}</td>
    </tr>`;
  }

  #typed(event: InputEvent) {
    const q = (event.target as HTMLInputElement).value;
    go(devicesAddress({ q, health: this.#view.health }), { replace: true });
  }

  #turn(page: number) {
    go(devicesAddress({ ...this.#view, page }));
    scrollTo(0, 0);
  }
}

/** A HART loop current only repeats the PV, and a wireless device has none. */
function mainPoints({ points, protocol }: Device): Point[] {
  return points
    .filter((point) => point.class === "dynamic")
    .filter((point) => protocol !== "hart" || point.parameter !== "loop_current")
    .slice(0, MAIN_VALUES);
}
