/** Moving between pages without loading the app again. Fires `change` after each move. */
export const moves = new EventTarget();

/** `replace` keeps a small change of view, such as a typed letter, out of the Back button. */
export function go(address: string, { replace = false } = {}): void {
  if (replace) history.replaceState(null, "", address);
  else history.pushState(null, "", address);
  moves.dispatchEvent(new Event("change"));
}

addEventListener("popstate", () => moves.dispatchEvent(new Event("change")));

addEventListener("click", (event) => {
  const plain = !(event.button || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey);
  const link = event.composedPath().find((target) => target instanceof HTMLAnchorElement);
  if (!plain || event.defaultPrevented || !link || link.target || link.download) return;
  if (link.origin !== location.origin || link.hash || link.pathname.startsWith("/api/")) return;
  event.preventDefault();
  go(link.href, { replace: link.href === location.href });
});
