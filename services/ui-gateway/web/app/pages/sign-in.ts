import { html, nothing } from "lit";
import { customElement, property } from "lit/decorators.js";
import { problemNotice } from "../../controls/display/notices.ts";
import { AppElement } from "../app-element.ts";
import icon from "../icon.svg";
import { session } from "../session.ts";
import { Submission } from "../submission.ts";

@customElement("fl-sign-in-page")
export class SignInPage extends AppElement {
  /** The user did not ask to be signed out. */
  @property({ type: Boolean }) ended = false;

  readonly #signIn = new Submission(this);
  readonly #submit = this.#signIn.handler(async (field) => {
    try {
      await session.signIn(field("name").trim(), field("password"));
    } catch (error) {
      this.querySelector<HTMLInputElement>("[name=password]")?.select();
      throw error;
    }
  });

  override firstUpdated() {
    this.querySelector("input")?.focus();
  }

  override render() {
    const { busy, problem } = this.#signIn;
    const ended = html`<p class="notice" role="status">
      Your session has ended. Sign in to go on where you were.
    </p>`;
    return html`<form class="panel fields" method="post" @submit=${this.#submit}>
      <h1 class="brand"><img src=${icon} alt="" />Fieldloom</h1>
      ${this.ended && !problem ? ended : nothing} ${problemNotice(problem)}
      <label>
        User name
        <input name="name" autocomplete="username" autocapitalize="none" spellcheck="false" required />
      </label>
      <label>
        Password
        <input name="password" type="password" autocomplete="current-password" required />
      </label>
      <button class="primary" type="submit" ?disabled=${busy}>Sign in</button>
    </form>`;
  }
}
