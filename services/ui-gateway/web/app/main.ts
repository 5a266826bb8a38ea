import { html, LitElement } from "lit";
import { customElement } from "lit/decorators.js";

@customElement("fl-app")
export class App extends LitElement {
  override render() {
    return html`<h1>Fieldloom</h1>`;
  }
}
