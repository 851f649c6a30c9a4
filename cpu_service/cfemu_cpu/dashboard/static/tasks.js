// Work that waits for the CPU, and where its failures show.

import { ApiError } from "./api.js";
import { setBanner } from "./dom.js";

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Wraps `task` so that a refusal shows on the page. A bug still reaches the console. */
export function reported(task) {
  return async (...args) => {
    try {
      await task(...args);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      setBanner(error.status ? "run-error" : "offline", error.message);
    }
  };
}

/** Wraps `task` so that it never overlaps itself. Calls made while it runs merge into one more pass. */
export function coalesced(task) {
  let running = null;
  let wanted = false;
  async function drain() {
    while (wanted) {
      wanted = false;
      await reported(task)();
    }
  }
  return () => {
    wanted = true;
    return (running ??= drain().finally(() => (running = null)));
  };
}

/** Pauses while the tab is hidden, so that a forgotten page does not slow the runs. */
export async function poll(task, intervalMs) {
  for (;;) {
    if (!document.hidden) await Promise.resolve(task()).catch(reportError);
    await sleep(intervalMs);
  }
}
