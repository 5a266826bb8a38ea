import { html } from "lit";
import { customElement, state } from "lit/decorators.js";
import { loadingNotice, problemNotice } from "../controls/display/notices.ts";
import { ACCOUNT, devicesAddress } from "./addresses.ts";
import { AppElement } from "./app-element.ts";
import icon from "./icon.svg";
import { moves } from "./navigation.ts";
import "./pages/sign-in.ts";
import { SECTIONS, viewAt } from "./routes.ts";
import { session, type User } from "./session.ts";

/** The top bar, and the page for the address. Sign-in takes the page's place and keeps its address. */
@customElement("fl-app")
export class Shell extends AppElement {
  @state() private address = new URL(location.href);
  #title = "";
  #shownTitle = "";

  constructor() {
    super();
    moves.addEventListener("change", () => {
      this.address = new URL(location.href);
    });
    session.addEventListener("change", () => this.requestUpdate());
    session.resume();
  }

  override render() {
    const { state } = session;
    this.#title = state.is === "signed-out" ? "Sign in" : "";
    if (state.is === "signed-in") return this.#signedIn(state.user);
    if (state.is === "signed-out") {
      return html`<main class="alone"><fl-sign-in-page .ended=${state.ended}></fl-sign-in-page></main>`;
    }
    return html`<main class="alone">
      ${problemNotice(state.problem, "Fieldloom is not ready.")} ${loadingNotice("Fieldloom")}
    </main>`;
  }

  override updated() {
    document.title = this.#title ? `${this.#title} · Fieldloom` : "Fieldloom";
    if (this.#title !== this.#shownTitle) {
      // As after a page load: the keyboard and the screen reader start at the new page.
      this.#focusPage();
      scrollTo(0, 0);
    }
    this.#shownTitle = this.#title;
  }

  #signedIn(user: User) {
    const view = viewAt(this.address, user);
    this.#title = view.title;
    const link = (label: string, address: string) =>
      html`<a href=${address} aria-current=${address === view.section}>${label}</a>`;
    return html`
      <button class="skip" @click=${this.#focusPage}>Skip to the page</button>
      <div class="top">
        <header>
          <a class="brand" href=${devicesAddress()}><img src=${icon} alt="" /><span>Fieldloom</span></a>
          <nav aria-label="Main">
            ${SECTIONS.map(({ label, address }) => link(label, address))}
            <span class="user muted">${user.name}</span>
            ${link("Account", ACCOUNT)}
          </nav>
        </header>
        <fl-connection-banner></fl-connection-banner>
      </div>
      <main tabindex="-1">${view.content}</main>`;
  }

  #focusPage() {
    this.querySelector("main")?.focus({ preventScroll: true });
  }
}
