import { html, nothing } from "lit";
import { sentence } from "./words.ts";

export function problemNotice(problem: string | undefined, lead = "") {
  if (!problem) return nothing;
  return html`<p class="notice problem" role="alert">
    ${lead && html`<strong>${lead}</strong>`} ${sentence(problem)}
  </p>`;
}

export function loadingNotice(what: string) {
  return html`<p class="empty" role="status">Loading ${what}…</p>`;
}
