import { LitElement } from "lit";

/** No shadow root: the pages share one style sheet, and password managers see their forms. */
export class AppElement extends LitElement {
  override createRenderRoot() {
    return this;
  }
}
