import type { ReactiveControllerHost } from "lit";
import { explain } from "../controls/platform/http.ts";

/** Something that the user asked for: run one at a time, with its outcome kept for showing. */
export class Submission {
  busy = false;
  done = false;
  problem?: string;
  readonly #host: ReactiveControllerHost;

  constructor(host: ReactiveControllerHost) {
    this.#host = host;
  }

  async run(action: () => Promise<void>): Promise<void> {
    if (this.busy) return;
    this.busy = true;
    this.done = false;
    this.problem = undefined;
    this.#host.requestUpdate();
    try {
      await action();
      this.done = true;
    } catch (error) {
      this.problem = explain(error);
    }
    this.busy = false;
    this.#host.requestUpdate();
  }

  /** A form's submit handler. The form is cleared if `action` succeeds. */
  handler(action: (field: (name: string) => string) => Promise<void>) {
    return (event: SubmitEvent) => {
      event.preventDefault();
      const form = event.target as HTMLFormElement;
      const fields = new FormData(form);
      return this.run(async () => {
        await action((name) => String(fields.get(name) ?? ""));
        form.reset();
      });
    };
  }
}
