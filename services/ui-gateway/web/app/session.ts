import { explain, RequestError, request, sessionEvents } from "../controls/platform/http.ts";

const RETRY_MS = 2000;

export interface User {
  name: string;
  grants: { site: string; role: "viewer" | "operator" | "engineer" | "admin" }[];
}

export type SessionState =
  | { is: "unknown"; problem?: string }
  | { is: "signed-in"; user: User }
  | { is: "signed-out"; ended: boolean };

/** Who is signed in. Fires `change`. */
class Session extends EventTarget {
  state: SessionState = { is: "unknown" };

  constructor() {
    super();
    sessionEvents.addEventListener("ended", () => {
      const { is } = this.state;
      if (is !== "signed-out") this.#enter({ is: "signed-out", ended: is === "signed-in" });
    });
  }

  /** Find out whether the browser is signed in already, waiting for a platform that is down. */
  async resume(): Promise<void> {
    try {
      this.#enter({ is: "signed-in", user: await request<User>("GET", "session") });
    } catch (error) {
      if (error instanceof RequestError && error.status === 401) return;
      this.#enter({ is: "unknown", problem: explain(error) });
      setTimeout(() => this.resume(), RETRY_MS);
    }
  }

  async signIn(name: string, password: string): Promise<void> {
    const user = await request<User>("POST", "session", { body: { name, password } });
    this.#enter({ is: "signed-in", user });
  }

  async signOut(): Promise<void> {
    await request("DELETE", "session");
    this.#enter({ is: "signed-out", ended: false });
  }

  #enter(state: SessionState): void {
    this.state = state;
    this.dispatchEvent(new Event("change"));
  }
}

export const session = new Session();
