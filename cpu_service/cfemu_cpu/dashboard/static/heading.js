// The open run's label, status, faults, warnings and actions.

import { download, post, runPath } from "./api.js";
import { fullBlockNote } from "./data.js";
import { byId, element, setBadge, setText } from "./dom.js";
import { counted, number } from "./format.js";
import { reported } from "./tasks.js";

const MOST_INCIDENTS = 5;

export function drawHeading({ id, setup, series }) {
  const { settings } = setup;
  setText(byId("run-label"), series.label);
  setBadge(byId("run-status"), series.status);
  const speed = settings["mobility.speed_mps"];
  const facts = [
    `${number(series.rounds_done)} of ${counted(series.rounds_wanted, "round")}`,
    ...(series.round_progress ? [`${Math.floor(100 * series.round_progress)} % of the next`] : []),
    settings["scheduler.scheme"],
    `${counted(settings["network.aps"], "AP")}, ${counted(settings["network.ues"], "UE")}`,
    speed === undefined ? "independent drops" : "one evolving network",
    ...(series.paused ? ["held: each round waits for a step"] : []),
  ];
  setText(byId("run-facts"), facts.join(" · "));
  const incidents = series.incidents.slice(-MOST_INCIDENTS).map((i) => `Round ${i.round}, ${i.host}: ${i.reason}`);
  byId("incidents").replaceChildren(...[series.error, ...incidents].filter(Boolean).map((text) => element("li", {}, text)));
  byId("warnings").replaceChildren(...series.warnings.map((text) => element("li", {}, `Warning: ${text}`)));
  const fullBlock = fullBlockNote({ setup, series });
  setText(byId("block-note"), fullBlock && `${fullBlock}, which leaves no throughput. See data.coherence_symbols.`);

  byId("stop").hidden = series.status !== "running";
  byId("stop").onclick = reported(() => post(runPath(id, "cancel")));
  byId("download").onclick = reported(() => download(runPath(id, "export")));
  byId("download-trace").hidden = !setup.trace;
  byId("download-trace").onclick = reported(() => download(runPath(id, "trace")));
}
