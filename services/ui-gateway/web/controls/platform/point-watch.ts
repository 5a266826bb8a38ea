import type { ReactiveController, ReactiveControllerHost } from "lit";
import { livePoints, type PointState } from "./live-points.ts";

/** Keeps a control up to date with the point that it names, while it is in the page. */
export class PointWatch implements ReactiveController {
  state: PointState = { current: false };
  readonly #host: ReactiveControllerHost & HTMLElement & { name: string };
  readonly #changed?: (state: PointState) => void;
  #name = "";
  #release?: () => void;

  constructor(
    host: ReactiveControllerHost & HTMLElement & { name: string },
    changed?: (state: PointState) => void,
  ) {
    this.#host = host;
    this.#changed = changed;
    host.addController(this);
  }

  hostConnected(): void {
    this.#host.requestUpdate();
  }

  hostUpdate(): void {
    if (this.#host.isConnected) this.#follow(this.#host.name);
  }

  hostDisconnected(): void {
    this.#follow("");
  }

  #follow(name: string): void {
    if (name === this.#name) return;
    this.#name = name;
    this.#release?.();
    this.#release = name ? livePoints.watch(name, (state) => this.#take(state)) : undefined;
    if (!name) this.#take({ current: false });
  }

  #take(state: PointState): void {
    this.state = state;
    this.#changed?.(state);
    this.#host.requestUpdate();
  }
}
