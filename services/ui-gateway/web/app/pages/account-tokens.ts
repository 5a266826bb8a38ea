import { html, nothing } from "lit";
import { customElement, state } from "lit/decorators.js";
import { loadingNotice, problemNotice } from "../../controls/display/notices.ts";
import { timeText } from "../../controls/display/times.ts";
import { now } from "../../controls/platform/clock.ts";
import { request, requestAll } from "../../controls/platform/http.ts";
import { Poll } from "../../controls/platform/poll.ts";
import { AppElement } from "../app-element.ts";
import { confirmed } from "../confirmation.ts";
import { Submission } from "../submission.ts";

const DAY_MS = 86_400_000;

interface Token {
  id: string;
  label: string;
  created: string;
  expires: string | null;
}

type NewToken = Token & { token: string };

@customElement("fl-account-tokens")
export class AccountTokens extends AppElement {
  /** Kept only here, and so gone when the page is left. */
  @state() private made?: NewToken;
  @state() private copied = false;

  readonly #tokens = new Poll(
    this,
    (signal) => requestAll<Token>("tokens", { signal }),
    () => undefined,
  );
  readonly #change = new Submission(this);
  readonly #create = this.#change.handler(async (field) => {
    const days = Number(field("days"));
    const expires = days ? new Date(now() + days * DAY_MS).toISOString() : null;
    const body = { label: field("label").trim(), expires };
    this.made = await request<NewToken>("POST", "tokens", { body });
    this.copied = false;
    this.#tokens.refresh();
    await this.updateComplete;
    this.#secretField()?.select();
  });

  override render() {
    const { answer: tokens, problem } = this.#tokens;
    return html`
      <div>
        <h2>API tokens</h2>
        <p class="muted">
          A token lets a script or another system act with your roles. It is sent as
          <code>Authorization: Bearer TOKEN</code>.
        </p>
      </div>
      <form class="inline" @submit=${this.#create}>
        <label class="wide">Label <input name="label" maxlength="128" autocomplete="off" required placeholder="What it is for" /></label>
        <label>
          Expires
          <select name="days">
            <option value="30">In 30 days</option>
            <option value="90">In 90 days</option>
            <option value="365" selected>In a year</option>
            <option value="0">Never</option>
          </select>
        </label>
        <button class="primary" ?disabled=${this.#change.busy}>Create token</button>
      </form>
      ${problemNotice(this.#change.problem)} ${this.made ? this.#secret(this.made) : nothing}
      ${problemNotice(problem, "The tokens could not be listed.")}
      ${tokens ? this.#table(tokens) : problem ? nothing : loadingNotice("tokens")}`;
  }

  #secret({ label, token }: NewToken) {
    return html`<div class="notice inline" role="status">
      <label class="wide">
        <span><strong>New token</strong> “${label}”. Copy it now: it is not shown again.</span>
        <input class="secret" readonly .value=${token} />
      </label>
      <button @click=${() => this.#copy(token)}>${this.copied ? "Copied" : "Copy"}</button>
    </div>`;
  }

  #table(tokens: Token[]) {
    if (tokens.length === 0) return html`<p class="empty">You have no tokens.</p>`;
    const rows = tokens.map(
      (token) => html`<tr>
        <th scope="row">${token.label}</th>
        <td data-label="Created">${timeText(token.created)}</td>
        <td data-label="Expires">${expiryText(token)}</td>
        <td>
          <button aria-label="Revoke ${token.label}" @click=${() => this.#revoke(token)}>Revoke</button>
        </td>
      </tr>`,
    );
    return html`<table class="tokens" aria-label="API tokens">
      <thead>
        <tr><th>Label</th><th>Created</th><th>Expires</th><th><span class="unseen">Action</span></th></tr>
      </thead>
      <tbody>${rows}</tbody>
    </table>`;
  }

  async #revoke({ id, label }: Token) {
    const consequence = "Anything that uses it loses access. This cannot be undone.";
    if (!(await confirmed(`Revoke “${label}”?`, consequence, "Revoke"))) return;
    await this.#change.run(() => request("DELETE", `tokens/${encodeURIComponent(id)}`));
    if (this.#change.done && this.made?.id === id) this.made = undefined;
    this.#tokens.refresh();
  }

  async #copy(token: string) {
    this.#secretField()?.select();
    try {
      await navigator.clipboard.writeText(token);
      this.copied = true;
    } catch {
      // Over plain HTTP, browsers offer only the older way.
      this.copied = document.execCommand("copy");
    }
  }

  #secretField() {
    return this.querySelector<HTMLInputElement>(".secret");
  }
}

function expiryText({ expires }: Token): string {
  if (expires === null) return "Never";
  return timeText(expires) + (Date.parse(expires) < now() ? " (expired)" : "");
}
