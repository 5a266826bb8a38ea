import { apiAddress, request, sessionEvents } from "./http.ts";
import { type Frame, parseMessage } from "./messages.ts";

/** The server sends a frame at least each second. */
export const SILENCE_MS = 3500;
const HANDSHAKE_MS = 8000;
const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = 4000;
const SESSION_ENDED = 4401;

export type ConnectionState = "connecting" | "live" | "lost";

export interface ConnectionUser {
  stateChanged?(state: ConnectionState): void;
  frameArrived?(frame: Frame): void;
}

/** The page's one WebSocket. It is open, or trying to be, for as long as anything uses it. */
class Connection {
  state: ConnectionState = "connecting";
  readonly #users = new Set<ConnectionUser>();
  #socket?: WebSocket;
  /** With a socket, the deadline for its next frame. Without, the next attempt. */
  #timer?: ReturnType<typeof setTimeout>;
  #retryMs = FIRST_RETRY_MS;

  constructor() {
    addEventListener("offline", () => this.#socket && this.#lose());
    addEventListener("online", () => this.state === "lost" && !this.#socket && this.#open());
  }

  /** Returns the function that ends the use. */
  use(user: ConnectionUser): () => void {
    this.#users.add(user);
    if (this.#timer === undefined) this.#open();
    return () => {
      this.#users.delete(user);
      // One control often replaces another within a single render.
      queueMicrotask(() => this.#users.size === 0 && this.#rest());
    };
  }

  /** Nothing is queued: without a live connection the message is dropped. */
  send(message: object): void {
    if (this.#socket?.readyState === WebSocket.OPEN) this.#socket.send(JSON.stringify(message));
  }

  #open(): void {
    const address = apiAddress("live");
    address.protocol = address.protocol.replace("http", "ws");
    const socket = new WebSocket(address);
    this.#socket = socket;
    this.#after(HANDSHAKE_MS, () => this.#lose());
    socket.onopen = () => {
      this.#after(SILENCE_MS, () => this.#lose());
      this.#enter("live");
    };
    socket.onmessage = ({ data }) => this.#receive(data);
    socket.onclose = ({ code }) => {
      const refused = this.state !== "live";
      this.#lose();
      if (code === SESSION_ENDED) sessionEvents.dispatchEvent(new Event("ended"));
      // A browser hides why a handshake failed. This request tells if the session is the cause.
      else if (refused) request("GET", "session").catch(() => {});
    };
  }

  #receive(text: string): void {
    this.#retryMs = FIRST_RETRY_MS;
    this.#after(SILENCE_MS, () => this.#lose());
    const frame = parseMessage<Frame>(text);
    for (const user of this.#users) user.frameArrived?.(frame);
  }

  #lose(): void {
    this.#close();
    // At random, so that a control room's screens do not all return in the same instant.
    this.#after(this.#retryMs * (0.5 + Math.random() / 2), () => this.#open());
    this.#retryMs = Math.min(this.#retryMs * 2, LONGEST_RETRY_MS);
    this.#enter("lost");
  }

  #rest(): void {
    this.#close();
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#retryMs = FIRST_RETRY_MS;
    this.state = "connecting";
  }

  #close(): void {
    const socket = this.#socket;
    if (!socket) return;
    socket.onopen = socket.onmessage = socket.onclose = null;
    socket.close();
    this.#socket = undefined;
  }

  #enter(state: ConnectionState): void {
    if (state === this.state) return;
    this.state = state;
    for (const user of this.#users) user.stateChanged?.(state);
  }

  #after(delayMs: number, action: () => void): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(action, delayMs);
  }
}

export const connection = new Connection();
