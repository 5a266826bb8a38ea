/** Times are shown in the browser's zone, largest part first, and always name the zone. */

import { now } from "../platform/clock.ts";

const ZONE = new Intl.DateTimeFormat(undefined, { timeZoneName: "short" });

export function zoneText(time: number): string {
  return ZONE.formatToParts(time).find((part) => part.type === "timeZoneName")?.value ?? "";
}

export function dayText(time: number): string {
  const date = new Date(time);
  return `${date.getFullYear()}-${two(date.getMonth() + 1)}-${two(date.getDate())}`;
}

export function clockText(time: number): string {
  const date = new Date(time);
  return [date.getHours(), date.getMinutes(), date.getSeconds()].map(two).join(":");
}

export function timeText(time: number | string): string {
  const ms = new Date(time).getTime();
  return `${dayText(ms)} ${clockText(ms)} ${zoneText(ms)}`;
}

/** Leaves the date out if it is today's. */
export function recentTimeText(time: number | string): string {
  return timeText(time).replace(`${dayText(now())} `, "");
}

export function lengthText(ms: number): string {
  const seconds = Math.round(ms / 1000);
  if (seconds < 1) return "under 1 s";
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172_800) return `${(seconds / 3600).toFixed(1)} h`;
  return `${(seconds / 86_400).toFixed(1)} d`;
}

function two(part: number): string {
  return String(part).padStart(2, "0");
}
