// The list of stored runs.

import { get } from "./api.js";
import { byId, element, setBadge, setItems, setText } from "./dom.js";
import { number, progress, scientific, size, stateOf } from "./format.js";
import { coalesced } from "./tasks.js";

const PAGE_SIZE = 10;
const STARTED = new Intl.DateTimeFormat([], { dateStyle: "medium", timeStyle: "short" });

function newItem(run, onCompare, onDelete) {
  const box = element("input", { type: "checkbox", "aria-label": `Compare ${run.label}`, title: "Compare" });
  box.onchange = () => onCompare(run.id, box.checked);
  const remove = element("button", { "aria-label": `Delete ${run.label}`, title: "Delete" }, "×");
  remove.onclick = () => onDelete(run.id, run.label);
  const link = element("a", { href: `#${run.id}` }, run.label);
  return element("li", { id: `run-${run.id}` }, box, link, element("span"), remove, element("ul", { class: "muted" }));
}

/** The first value, and the second if that reads differently. */
function beside(format, value, other, meaning) {
  return format(value) + (format(other) === format(value) ? "" : ` (${format(other)} ${meaning})`);
}

function figures({ summary }) {
  const { connectivity_avg: planned, working_connectivity_avg: working = planned } = summary;
  const hasDownlink = "downlink_throughput_mbps" in summary;
  return [
    "connectivity_avg" in summary && `${beside(number, working, planned, "planned")} APs per UE`,
    "mse" in summary && `MSE ${beside(scientific, summary.mse, summary.mse_planned, "over all planned")}`,
    "se_uplink_avg" in summary && `uplink ${number(summary.se_uplink_avg)} bit/s/Hz`,
    "throughput_mbps" in summary && `${number(summary.throughput_mbps)} Mbit/s${hasDownlink ? " up" : ""}`,
    hasDownlink && `${number(summary.downlink_throughput_mbps)} Mbit/s down`,
  ];
}

function update(item, run, selection) {
  const [box, link, status, , facts] = item.children;
  box.checked = selection.compared.has(run.id);
  link.ariaCurrent = run.id === selection.open;
  setBadge(status, stateOf(run));
  const started = new Date(run.created);
  const known = [!isNaN(started) && STARTED.format(started), progress(run), run.size_bytes && size(run.size_bytes), ...figures(run)];
  setItems(facts, run.cause === "store" ? [run.error] : known.filter(Boolean));
}

/** Returns the function that refreshes the list. `selection` has the id `open` and the set `compared`. */
export function startRunList(selection, onCompare, onDelete) {
  const list = byId("runs");
  let offset = 0;

  const refresh = coalesced(async () => {
    const { runs, total, next_offset } = await get(`runs?offset=${offset}&limit=${PAGE_SIZE}`);
    // The last run of the last page was deleted.
    if (!runs.length && offset) return turn(-PAGE_SIZE);
    // Items are updated in place: a new element would take the keyboard's focus with it.
    for (const item of [...list.children]) if (!runs.some((run) => item.id === `run-${run.id}`)) item.remove();
    runs.forEach((run, index) => {
      const item = byId(`run-${run.id}`) ?? list.insertBefore(newItem(run, onCompare, onDelete), list.children[index] ?? null);
      update(item, run, selection);
    });
    setText(byId("runs-count"), runs.length ? `${offset + 1}–${offset + runs.length} of ${number(total)}` : "None");
    byId("newer").disabled = offset === 0;
    byId("older").disabled = next_offset === null;
  });

  function turn(step) {
    offset = Math.max(offset + step, 0);
    refresh();
  }
  byId("newer").onclick = () => turn(-PAGE_SIZE);
  byId("older").onclick = () => turn(PAGE_SIZE);
  return refresh;
}
