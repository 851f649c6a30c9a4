// The list of stored runs.

import { download, get, runPath } from "./api.js";
import { byId, element, row, setBadge, setText } from "./dom.js";
import { number, scientific } from "./format.js";
import { coalesced, reported } from "./tasks.js";

const PAGE_SIZE = 10;

function newRow(run, selection, onCompare) {
  const box = element("input", { type: "checkbox", "aria-label": `Compare ${run.label}` });
  box.checked = selection.compared.has(run.id);
  box.onchange = () => onCompare(run.id, box.checked);
  const save = element("button", { "aria-label": `Download ${run.label}` }, "Download");
  save.onclick = reported(() => download(runPath(run.id, "export")));
  const link = element("a", { href: `#${run.id}` }, run.label);
  const started = new Date(run.created).toLocaleString([], { dateStyle: "medium", timeStyle: "medium" });
  return Object.assign(row(box, link, started, element("span"), "", "", "", save), { id: `run-${run.id}` });
}

/** The first value, and the second if that reads differently. */
function beside(format, value, other, meaning) {
  return format(value) + (format(other) === format(value) ? "" : ` (${format(other)} ${meaning})`);
}

function update(line, run, selection) {
  const [, link, , status, rounds, connectivity, mse] = line.cells;
  link.firstChild.ariaCurrent = run.id === selection.open;
  setBadge(status.firstChild, run.status);
  setText(rounds, `${number(run.rounds_done)} of ${number(run.rounds_wanted)}`);
  const { summary } = run;
  setText(connectivity, beside(number, summary.working_connectivity_avg ?? summary.connectivity_avg, summary.connectivity_avg, "planned"));
  setText(mse, beside(scientific, summary.mse, summary.mse_planned, "over all planned"));
}

/** Returns the function that refreshes the list. `selection` has the id `open` and the set `compared`. */
export function startRunList(selection, onCompare) {
  const body = byId("runs");
  let offset = 0;

  const refresh = coalesced(async () => {
    const { runs, total, next_offset } = await get(`runs?offset=${offset}&limit=${PAGE_SIZE}`);
    // Rows are updated in place: a new element would take the keyboard's focus with it.
    for (const line of [...body.rows]) if (!runs.some((run) => line.id === `run-${run.id}`)) line.remove();
    runs.forEach((run, index) => {
      const line = byId(`run-${run.id}`) ?? body.insertBefore(newRow(run, selection, onCompare), body.rows[index] ?? null);
      update(line, run, selection);
    });
    setText(byId("runs-count"), runs.length ? `${offset + 1}–${offset + runs.length} of ${number(total)}` : "None");
    byId("newer").disabled = offset === 0;
    byId("older").disabled = next_offset === null;
  });

  for (const [id, step] of [["newer", -PAGE_SIZE], ["older", PAGE_SIZE]]) {
    byId(id).onclick = () => {
      offset = Math.max(offset + step, 0);
      refresh();
    };
  }
  return refresh;
}
