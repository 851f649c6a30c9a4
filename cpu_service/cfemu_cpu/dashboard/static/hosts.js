// The health of the AP and UE hosts.

import { get } from "./api.js";
import { badge, byId, element, setBanner, setText } from "./dom.js";

const LATE_S = 2.5;
const SHOW_LOST_MS = 5 * 60_000;

// The CPU forgets a dead host, so the page remembers it for a while.
const known = new Map();

export async function refreshHosts() {
  const { nodes } = await get("nodes").catch((error) => {
    byId("hosts").replaceChildren(element("li", { class: "muted" }, "Unknown until the CPU answers."));
    throw error;
  });
  setBanner("offline", "");
  const now = Date.now();
  for (const node of nodes) known.set(node.url, { ...node, seen: now });
  for (const [url, node] of known) if (now - node.seen > SHOW_LOST_MS) known.delete(url);

  const items = [...known.values()]
    .sort((a, b) => a.kind.localeCompare(b.kind))
    .map(({ kind, id, url, seen, silent_s }) => {
      const state = seen !== now ? "lost" : silent_s > LATE_S ? "late" : "alive";
      const address = element("span", { class: "muted grow", title: id }, url.replace(/^\w+:\/\//, ""));
      return element("li", {}, element("b", {}, kind.toUpperCase()), address, badge(state));
    });
  byId("hosts").replaceChildren(...items);
  const lacking = ["ap", "ue"].filter((kind) => !nodes.some((node) => node.kind === kind));
  setText(byId("hosts-warning"), lacking.map((kind) => `No ${kind.toUpperCase()} host is alive, so no run can go on.`).join("\n"));
}
