import { html, nothing } from "lit";
import { customElement, property } from "lit/decorators.js";
import { problemNotice } from "../../controls/display/notices.ts";
import { request } from "../../controls/platform/http.ts";
import { AppElement } from "../app-element.ts";
import { session, type User } from "../session.ts";
import { Submission } from "../submission.ts";
import { chooseTheme, chosenTheme, THEMES, type Theme } from "../theme.ts";
import "./account-tokens.ts";

@customElement("fl-account-page")
export class AccountPage extends AppElement {
  @property({ attribute: false }) user!: User;

  readonly #signOut = new Submission(this);
  readonly #password = new Submission(this);
  readonly #changePassword = this.#password.handler(async (field) => {
    if (field("new") !== field("again")) throw new Error("The two new passwords differ.");
    const body = { current: field("current"), new: field("new") };
    await request("PUT", "session/password", { body });
  });

  override render() {
    const { name, grants } = this.user;
    const roles = grants.map(({ site, role }) => `${role} at ${site === "*" ? "all sites" : site}`);
    return html`
      <div class="title">
        <div>
          <h1>Account</h1>
          <p class="muted">Signed in as ${name}: ${roles.join(", ") || "no role at any site"}</p>
        </div>
        <button @click=${() => this.#signOut.run(() => session.signOut())}>Sign out</button>
      </div>
      ${problemNotice(this.#signOut.problem, "You are still signed in.")}
      <div class="account">
        <fl-account-tokens class="panel"></fl-account-tokens>
        ${this.#passwordForm()} ${this.#appearance()}
      </div>`;
  }

  #passwordForm() {
    const { busy, done, problem } = this.#password;
    const field = (label: string, name: string, kind: "current-password" | "new-password") =>
      html`<label>${label} <input name=${name} type="password" autocomplete=${kind} required /></label>`;
    return html`<form class="panel fields" method="post" @submit=${this.#changePassword}>
      <h2>Password</h2>
      <input name="name" autocomplete="username" value=${this.user.name} hidden />
      ${field("Current password", "current", "current-password")}
      ${field("New password", "new", "new-password")}
      ${field("New password again", "again", "new-password")}
      ${problemNotice(problem)}
      ${done ? html`<p class="notice" role="status">Your password has been changed.</p>` : nothing}
      <button ?disabled=${busy}>Change password</button>
    </form>`;
  }

  #appearance() {
    const options = Object.entries(THEMES).map(
      ([theme, label]) =>
        html`<option value=${theme} ?selected=${theme === chosenTheme()}>${label}</option>`,
    );
    const choose = ({ target }: Event) => chooseTheme((target as HTMLSelectElement).value as Theme);
    return html`<section class="panel fields">
      <h2>Appearance</h2>
      <label>Theme in this browser <select @change=${choose}>${options}</select></label>
    </section>`;
  }
}
