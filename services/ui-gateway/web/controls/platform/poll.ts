import type { ReactiveController, ReactiveControllerHost } from "lit";
import { type ConnectionState, connection } from "./connection.ts";
import { explain } from "./http.ts";

const PAUSE_MS = 2000;
const PATIENCE_MS = 4000;

/** Asks the platform for something again and again, and knows when its answer is out of date. */
export class Poll<Answer> implements ReactiveController {
  answer?: Answer;
  /** Why the last attempt failed. The answer before it is kept. */
  problem?: string;
  readonly #host: ReactiveControllerHost;
  readonly #ask: (signal: AbortSignal) => Promise<Answer>;
  readonly #pauseMs: (answer: Answer) => number | undefined;
  #fresh = false;
  #attempt?: AbortController;
  #nextTimer?: ReturnType<typeof setTimeout>;
  #overdueTimer?: ReturnType<typeof setTimeout>;
  #release?: () => void;

  /** `pauseMs` gives the time until the next attempt, or nothing for an answer that is final. */
  constructor(
    host: ReactiveControllerHost,
    ask: (signal: AbortSignal) => Promise<Answer>,
    pauseMs: (answer: Answer) => number | undefined = () => PAUSE_MS,
  ) {
    this.#host = host;
    this.#ask = ask;
    this.#pauseMs = pauseMs;
    host.addController(this);
  }

  get stale(): boolean {
    return !this.#fresh || connection.state === "lost";
  }

  hostConnected(): void {
    this.#release = connection.use(this);
    document.addEventListener("visibilitychange", this.#resume);
    this.refresh();
  }

  hostDisconnected(): void {
    this.#release?.();
    this.#release = undefined;
    document.removeEventListener("visibilitychange", this.#resume);
    this.#cancel();
    clearTimeout(this.#overdueTimer);
    this.#fresh = false;
  }

  stateChanged(state: ConnectionState): void {
    if (state === "lost") this.#expire();
    else if (!this.#fresh && (this.answer !== undefined || this.problem)) this.refresh();
    this.#host.requestUpdate();
  }

  /** Forget the answer, because the question has changed. */
  restart(): void {
    this.answer = this.problem = undefined;
    this.#expire();
    this.refresh();
  }

  refresh(): void {
    this.#cancel();
    if (this.#release) this.#nextTimer = setTimeout(() => this.#run());
  }

  async #run(): Promise<void> {
    this.#attempt = new AbortController();
    const { signal } = this.#attempt;
    const started = performance.now();
    try {
      const answer = await this.#ask(signal);
      if (!signal.aborted) this.#accept(answer, performance.now() - started);
    } catch (error) {
      if (signal.aborted) return;
      this.problem = explain(error);
      this.#fresh = false;
      this.#askAfter(PAUSE_MS);
    }
    this.#host.requestUpdate();
  }

  #accept(answer: Answer, tookMs: number): void {
    this.answer = answer;
    this.problem = undefined;
    this.#fresh = true;
    clearTimeout(this.#overdueTimer);
    const wantedMs = this.#pauseMs(answer);
    if (wantedMs === undefined) return;
    // A question that is slow to answer must not keep the server busy all the time.
    const pauseMs = Math.max(wantedMs, tookMs);
    this.#askAfter(pauseMs);
    this.#overdueTimer = setTimeout(() => this.#expire(), pauseMs + tookMs + PATIENCE_MS);
  }

  #askAfter(pauseMs: number): void {
    this.#nextTimer = setTimeout(() => document.hidden || this.#run(), pauseMs);
  }

  readonly #resume = (): void => {
    if (!document.hidden) this.refresh();
  };

  #expire(): void {
    this.#fresh = false;
    this.#host.requestUpdate();
  }

  #cancel(): void {
    this.#attempt?.abort();
    clearTimeout(this.#nextTimer);
  }
}
