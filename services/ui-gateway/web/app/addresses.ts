/** The app's addresses. People bookmark and share them, so they do not change. */

import { namePath } from "../controls/platform/names.ts";
import type { RangeText } from "../controls/trend/range.ts";

export const ACCOUNT = "/account";

export function devicesAddress(view: { q?: string; health?: string; page?: number } = {}): string {
  const page = view.page && view.page > 1 ? String(view.page) : undefined;
  return withQuery("/devices", { ...view, page });
}

export function deviceAddress(name: string): string {
  return `/devices/${namePath(name)}`;
}

export function trendAddress(point: string, range: RangeText = {}): string {
  return withQuery("/trend", { point, ...range });
}

function withQuery(path: string, fields: Record<string, string | undefined>): string {
  const query = Object.entries(fields)
    .filter(([, value]) => value)
    // Slashes and colons are legal in a query, and names and times read better with them.
    .map(([key, value = ""]) => `${key}=${namePath(value).replaceAll("%3A", ":")}`);
  return query.length > 0 ? `${path}?${query.join("&")}` : path;
}
