import type { Device } from "../controls/platform/messages.ts";

/** The devices in which every word of `text` occurs, whatever its case and accents. */
export function search(devices: Device[], text: string): Device[] {
  const words = plain(text).split(/\s+/).filter(Boolean);
  if (words.length === 0) return devices;
  return devices.filter(({ site, tag, model, rtu, channel, gateway }) => {
    const known = plain([`${site}/${tag}`, model, rtu, channel, gateway].join(" "));
    return words.every((word) => known.includes(word));
  });
}

function plain(text: string): string {
  return text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
}
