import { LitElement } from "lit";

/** The app's own elements have no shadow root: they share one style sheet, and password managers see their forms. */
export class AppElement extends LitElement {
  override createRenderRoot() {
    return this;
  }
}
