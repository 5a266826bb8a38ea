import { css, unsafeCSS } from "lit";
import elements from "./elements.css?inline";
import states from "./states.css?inline";
import theme from "./theme.css?inline";

/** Each control carries its own styles, so that it looks right in any page. */
export const sharedStyles = [
  unsafeCSS(theme),
  unsafeCSS(elements),
  unsafeCSS(states),
  css`
    :host {
      font-variant-numeric: tabular-nums;
    }
    :host([hidden]) {
      display: none;
    }
  `,
];
