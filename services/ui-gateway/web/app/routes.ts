import { html, type TemplateResult } from "lit";
import { keyed } from "lit/directives/keyed.js";
import { ACCOUNT, devicesAddress } from "./addresses.ts";
import "./pages/account.ts";
import "./pages/device.ts";
import "./pages/devices.ts";
import "./pages/trend.ts";
import type { User } from "./session.ts";

export interface View {
  title: string;
  /** The address of the link in the top bar that this page belongs under. */
  section?: string;
  content: TemplateResult;
}

interface Visit {
  /** What the pattern's groups matched, decoded. */
  parts: string[];
  query: URLSearchParams;
  user: User;
}

export const SECTIONS = [{ label: "Devices", address: devicesAddress() }];

const ROUTES: [RegExp, (visit: Visit) => View][] = [
  [
    /^(?:\/devices)?$/,
    ({ query }) => ({
      title: "Devices",
      section: devicesAddress(),
      content: html`<fl-devices-page .query=${query}></fl-devices-page>`,
    }),
  ],
  [
    /^\/devices\/([^/]+)\/([^/]+)$/,
    ({ parts: [site, tag = ""] }) => ({
      title: tag,
      section: devicesAddress(),
      content: html`${keyed(`${site}/${tag}`, html`<fl-device-page name="${site}/${tag}"></fl-device-page>`)}`,
    }),
  ],
  [
    /^\/trend$/,
    ({ query }) => ({
      title: query.get("point") ?? "Trend",
      section: devicesAddress(),
      content: html`<fl-trend-page .query=${query}></fl-trend-page>`,
    }),
  ],
  [
    /^\/account$/,
    ({ user }) => ({
      title: "Account",
      section: ACCOUNT,
      content: html`<fl-account-page .user=${user}></fl-account-page>`,
    }),
  ],
];

const NOT_FOUND: View = {
  title: "No such page",
  content: html`<div class="empty">
    <h1>No such page</h1>
    <p>Check the address, or go to the <a href=${devicesAddress()}>devices</a>.</p>
  </div>`,
};

export function viewAt({ pathname, searchParams }: URL, user: User): View {
  for (const [pattern, view] of ROUTES) {
    const parts = decoded(pattern.exec(pathname.replace(/\/$/, ""))?.slice(1));
    if (parts) return view({ parts, query: searchParams, user });
  }
  return NOT_FOUND;
}

function decoded(parts?: string[]): string[] | undefined {
  try {
    return parts?.map(decodeURIComponent);
  } catch {
    return undefined;
  }
}
