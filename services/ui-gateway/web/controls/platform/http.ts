import { setClock } from "./clock.ts";
import { type List, parseMessage } from "./messages.ts";

const TIMEOUT_MS = 30_000;

/** Fires `ended` when the platform no longer accepts this browser's sign-in. */
export const sessionEvents = new EventTarget();

/** A failed request. The message is fit to show; the status is 0 where nothing answered. */
export class RequestError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

export interface RequestOptions {
  query?: Record<string, string | number | null>;
  body?: unknown;
  signal?: AbortSignal;
}

/** Relative to this script, not to the page, which may be someone else's. */
export function apiAddress(path: string): URL {
  return new URL(`/api/v1/${path}`, new URL(import.meta.url).origin);
}

export async function request<Answer = void>(
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE",
  path: string,
  { query = {}, body, signal }: RequestOptions = {},
): Promise<Answer> {
  const address = apiAddress(path);
  for (const [key, value] of Object.entries(query)) {
    if (value !== null) address.searchParams.set(key, String(value));
  }
  const headers = new Headers({ Accept: "application/json", "X-Requested-With": "fieldloom" });
  if (body !== undefined) headers.set("Content-Type", "application/json");

  let response: Response;
  let text: string;
  try {
    const askedAt = Date.now();
    response = await fetch(address, {
      method,
      headers,
      body: JSON.stringify(body),
      cache: "no-store",
      signal: AbortSignal.any([AbortSignal.timeout(TIMEOUT_MS), ...(signal ? [signal] : [])]),
    });
    setClock(response.headers.get("Date"), askedAt);
    text = await response.text();
  } catch {
    throw new RequestError(0, "The server does not answer.");
  }
  if (response.status === 401) sessionEvents.dispatchEvent(new Event("ended"));
  if (!response.ok) throw new RequestError(response.status, problemDetail(response.status, text));
  try {
    return response.status === 204 ? (undefined as Answer) : parseMessage<Answer>(text);
  } catch {
    throw new RequestError(response.status, "The server's answer could not be read.");
  }
}

/** Every item of a list, page after page. */
export async function requestAll<Item>(
  path: string,
  { query, signal }: RequestOptions = {},
): Promise<Item[]> {
  const items: Item[] = [];
  let cursor: string | null = null;
  do {
    const page: List<Item> = await request("GET", path, { query: { ...query, cursor }, signal });
    items.push(...page.items);
    cursor = page.next;
  } while (cursor !== null);
  return items;
}

export function explain(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

function problemDetail(status: number, text: string): string {
  try {
    const { detail } = JSON.parse(text);
    if (typeof detail === "string" && detail) return detail;
  } catch {
    // A proxy in front of the platform answers in HTML.
  }
  return `The server answered with error ${status}.`;
}
