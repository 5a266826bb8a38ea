import { html, nothing } from "lit";
import { recentTimeText } from "../controls/display/times.ts";
import { sentence } from "../controls/display/words.ts";
import type { Rtu } from "../controls/platform/messages.ts";

const SHOWN = 3;

export interface RtuProblem {
  what: string;
  why: string;
}

/** Silent RTUs come first. What such a one last said of its channels may no longer hold. */
export function rtuProblems(rtus: Rtu[]): RtuProblem[] {
  const silent = rtus.filter((rtu) => !rtu.answering);
  return [...silent.map(silence), ...rtus.filter((rtu) => rtu.answering).flatMap(complaints)];
}

export function rtuProblemsPanel(problems: RtuProblem[], stale: boolean) {
  if (problems.length === 0) return nothing;
  const rest = problems.slice(SHOWN);
  return html`<section class="panel rtu-problems" aria-labelledby="rtu-problems">
    <h2 id="rtu-problems">RTUs and channels to look at${stale ? ", as last known" : ""}</h2>
    ${list(problems.slice(0, SHOWN))}
    ${rest.length > 0 ? html`<details><summary>${rest.length} more</summary>${list(rest)}</details>` : nothing}
  </section>`;
}

function silence({ site, name, heard }: Rtu): RtuProblem {
  const since = heard ? `It was last heard at ${recentTimeText(heard)}. ` : "";
  return {
    what: `RTU ${site}/${name} does not answer.`,
    why: `${since}Nothing is known of its devices until it is back.`,
  };
}

function complaints({ site, name, problem, channels }: Rtu): RtuProblem[] {
  const found = [];
  if (problem) {
    const what = `RTU ${site}/${name} has refused its changed site file, and keeps to the last one.`;
    found.push({ what, why: problem });
  }
  for (const channel of channels) {
    if (!channel.problem) continue;
    found.push({
      what: `Channel ${channel.name} of ${site}/${name} does not work.`,
      why: `${sentence(channel.problem)} The RTU keeps trying ${channel.url}`,
    });
  }
  return found;
}

function list(problems: RtuProblem[]) {
  return html`<ul>
    ${problems.map(({ what, why }) => html`<li>${what} <span class="muted">${why}</span></li>`)}
  </ul>`;
}
