import { html, render } from "lit";

/** Asks before something that cannot be undone. Escape, and Enter as it opens, both cancel. */
export function confirmed(question: string, consequence: string, verb: string): Promise<boolean> {
  const dialog = document.createElement("dialog");
  dialog.className = "panel";
  dialog.ariaLabel = question;
  const content = html`<form class="fields" method="dialog">
    <h2>${question}</h2>
    <p>${consequence}</p>
    <div class="choices">
      <button autofocus>Cancel</button>
      <button class="primary" value="yes">${verb}</button>
    </div>
  </form>`;
  render(content, dialog);
  // Inside the page, so that the question goes when the page does.
  document.querySelector("main > *")?.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    });
  });
}
