/** Each state has a shape of its own, so that colour is never the only sign. */

import { html, svg, type TemplateResult } from "lit";
import type { Health } from "../platform/messages.ts";
import { STANDING_WORDS, type Standing } from "./words.ts";

const SHAPES: Record<Health | Exclude<Standing, "good">, TemplateResult> = {
  ok: svg`<path d="m4.5 10.5 3.5 3.5 7.5-8" stroke-width="2"/>`,
  maintenance: svg`<rect class="solid" x="2" y="2" width="16" height="16" rx="1.5"/>
    <path class="mark" d="m6 14 4.6-4.6M12.3 5.2a2.6 2.6 0 1 0 2.5 2.5"/>`,
  out_of_spec: svg`<path class="solid" d="M10 1.5 19 18H1z"/>
    <path class="mark" d="M8.1 9.3c.2-2.2 3.8-2.1 3.8.1 0 1.5-1.9 1.5-1.9 3.2M10 15.4v.1"/>`,
  function_check: svg`<path class="solid" d="M1 2h18l-9 16.5z"/>
    <path class="mark" d="M10 13V8.5M7.8 5.3v1a2.2 2.2 0 0 0 4.4 0v-1"/>`,
  failure: svg`<circle class="solid" cx="10" cy="10" r="8.5"/>
    <path class="mark" d="m6.7 6.7 6.6 6.6m0-6.6-6.6 6.6"/>`,
  unreachable: svg`<path class="solid" d="m10 .8 9.2 9.2-9.2 9.2L.8 10z"/>
    <path class="mark" d="M6 10h8"/>`,
  unknown: svg`<circle cx="10" cy="10" r="7.5" stroke-dasharray="2 3.9"/><path d="M7.5 10h5"/>`,
  bad: svg`<path d="m5 5 10 10m0-10L5 15" stroke-width="2.6"/>`,
  uncertain: svg`<path d="M3 12c2-7 5-5 7-2s5 5 7-2" stroke-width="2.4"/>`,
  stale: svg`<circle cx="10" cy="10" r="7.5"/><path d="M10 5.5V10l3 2"/>`,
};

export function symbol(state: keyof typeof SHAPES): TemplateResult {
  return html`<svg class="symbol ${state}" viewBox="0 0 20 20" aria-hidden="true">${SHAPES[state]}</svg>`;
}

/** Symbol and word for the quality of a value. Good needs no symbol. */
export function qualityFlag(standing: Standing): TemplateResult {
  const mark = standing === "good" ? "" : symbol(standing);
  return html`<span class="flag ${standing}">${mark}${STANDING_WORDS[standing]}</span>`;
}
