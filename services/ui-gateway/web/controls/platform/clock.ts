// The Date header counts whole seconds, and servers cache it for another.
export const HEADER_ERROR_MS = 2500;

let aheadMs = 0;

/** The platform's time. A workstation with a wrong clock must still trend the right hour. */
export function now(): number {
  return Date.now() + aheadMs;
}

/** Learn the platform's time from the Date header of the answer to a request made at `askedAt`. */
export function setClock(dateHeader: string | null, askedAt: number): void {
  const ahead = Date.parse(dateHeader ?? "") - Date.now();
  const doubt = HEADER_ERROR_MS + Date.now() - askedAt;
  if (Math.abs(ahead - aheadMs) > doubt) aheadMs = Math.abs(ahead) > doubt ? ahead : 0;
}
