import { type ConnectionState, type ConnectionUser, connection } from "./connection.ts";
import type { Frame, Reading } from "./messages.ts";

const NAMES_PER_FRAME = 1000;
const NAMES_PER_CONNECTION = 5000;

export interface PointState {
  /** The last reading heard. Once the platform no longer vouches for it, it is bad and stale. */
  reading?: Reading;
  /** True if the reading came over the present connection, and no error has followed it. */
  current: boolean;
  /** Why the point cannot be watched. */
  problem?: string;
}

type Listener = (state: PointState) => void;

interface Watched {
  state: PointState;
  listeners: Set<Listener>;
}

/** Watches each point once, however many controls show it. */
class LivePoints implements ConnectionUser {
  readonly #watched = new Map<string, Watched>();
  /** The server's view of what is watched. */
  readonly #told = new Set<string>();
  #release?: () => void;
  #telling = false;

  /** Calls `listener` now and at each change. Returns the function that ends the watch. */
  watch(name: string, listener: Listener): () => void {
    const watched = this.#watched.get(name) ?? { state: { current: false }, listeners: new Set() };
    this.#watched.set(name, watched);
    watched.listeners.add(listener);
    listener(watched.state);
    this.#release ??= connection.use(this);
    this.#tellSoon();
    return () => {
      watched.listeners.delete(listener);
      this.#tellSoon();
    };
  }

  stateChanged(state: ConnectionState): void {
    this.#told.clear();
    if (state === "live") this.#tell();
    else for (const name of this.#watched.keys()) this.#doubt(name);
  }

  frameArrived(frame: Frame): void {
    if (frame.type === "readings") {
      for (const reading of frame.items) this.#set(reading.name, { reading, current: true });
    } else if (frame.type === "error") {
      if (frame.name !== null) this.#doubt(frame.name, frame.detail);
      else console.error(`The live connection reports: ${frame.detail}`);
    }
  }

  #doubt(name: string, problem?: string): void {
    const last = this.#watched.get(name)?.state.reading;
    const reading: Reading | undefined = last && { ...last, quality: "bad", reason: "stale" };
    this.#set(name, { reading, current: false, problem });
  }

  #set(name: string, state: PointState): void {
    const watched = this.#watched.get(name);
    if (!watched) return;
    watched.state = state;
    for (const listener of watched.listeners) listener(state);
  }

  /** A page of controls comes and goes as a whole, and should cost one frame each way. */
  #tellSoon(): void {
    if (this.#telling) return;
    this.#telling = true;
    setTimeout(() => {
      this.#telling = false;
      this.#tell();
    });
  }

  #tell(): void {
    const dropped: string[] = [];
    for (const [name, { listeners }] of this.#watched) {
      if (listeners.size > 0) continue;
      this.#watched.delete(name);
      if (this.#told.delete(name)) dropped.push(name);
    }
    send("unwatch", dropped);

    if (this.#watched.size === 0) {
      this.#release?.();
      this.#release = undefined;
    } else if (connection.state === "live") {
      const wanted = [...this.#watched.keys()].filter((name) => !this.#told.has(name));
      const added = wanted.splice(0, NAMES_PER_CONNECTION - this.#told.size);
      for (const name of added) this.#told.add(name);
      send("watch", added);
      for (const name of wanted) {
        this.#doubt(name, `A page can watch at most ${NAMES_PER_CONNECTION} points.`);
      }
    }
  }
}

function send(type: "watch" | "unwatch", names: string[]): void {
  for (let start = 0; start < names.length; start += NAMES_PER_FRAME) {
    connection.send({ type, names: names.slice(start, start + NAMES_PER_FRAME) });
  }
}

export const livePoints = new LivePoints();
