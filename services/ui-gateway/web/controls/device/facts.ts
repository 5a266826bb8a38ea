import { html } from "lit";
import { recentTimeText } from "../display/times.ts";
import { protocolText } from "../display/words.ts";
import type { Device } from "../platform/messages.ts";

type Fact = [label: string, text: string | null | undefined];

const LINK_WORDS: Record<Device["link"], string> = {
  unknown: "Not heard since a restart",
  never_heard: "Has never answered",
  answering: "Answering",
  unreachable: "Not answering",
};

export function identityFacts({ model, protocol, hart }: Device) {
  return factList([
    ["Model", model],
    ["Protocol", protocolText(protocol) + (hart ? ` ${hart.hart_revision}` : "")],
    ["Manufacturer ID", hart && code(hart.manufacturer_id, 4)],
    ["Device type", hart && code(hart.device_type, 4)],
    ["Device ID", hart && code(hart.device_id, 6)],
    ["Device revision", hart && String(hart.device_revision)],
  ]);
}

export function placeFacts(device: Device, stale: boolean) {
  const answering = !stale && device.link === "answering";
  return factList([
    ["Site", device.site],
    ["RTU", device.rtu],
    ["Channel", device.channel],
    ["Gateway", device.gateway],
    ["Link", stale ? "Not known" : LINK_WORDS[device.link]],
    ["Last heard", answering ? null : device.heard && recentTimeText(device.heard)],
    ["Status byte", answering && device.status_byte !== null ? hex(device.status_byte, 2) : null],
  ]);
}

function factList(facts: Fact[]) {
  const known = facts.filter(([, text]) => text);
  return html`<dl>${known.map(([label, text]) => html`<dt>${label}</dt><dd>${text}</dd>`)}</dl>`;
}

/** Nameplates and manuals give these in either base. */
function code(number: number, digits: number): string {
  return `${number} (${hex(number, digits)})`;
}

function hex(number: number, digits: number): string {
  return `0x${number.toString(16).toUpperCase().padStart(digits, "0")}`;
}
