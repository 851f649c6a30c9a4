// The open run's label, status, faults and warnings, and what can be done to the run as a whole.

import { download, post, runPath } from "./api.js";
import { fullBlockNote } from "./data.js";
import { byId, setBadge, setBanner, setItems, setText } from "./dom.js";
import { counted, number, progress, stateOf } from "./format.js";
import { follow } from "./player.js";
import { reported } from "./tasks.js";

const MOST_INCIDENTS = 5;
const DOWNLOADS = {
  download: "export",
  "download-rounds": "view/rounds.csv",
  "download-links": "view/links.csv",
  "download-ues": "view/ues.csv",
  "download-aps": "view/aps.csv",
  "download-fronthaul": "view/fronthaul_links.csv",
  "download-trace": "trace",
};

const menu = byId("downloads");
let run = null;

function facts({ setup, series }) {
  const { settings } = setup;
  return [
    progress(series),
    series.round_progress && `${Math.floor(100 * series.round_progress)} % of the next`,
    settings["scheduler.scheme"],
    `${counted(settings["network.aps"], "AP")}, ${counted(settings["network.ues"], "UE")}`,
    settings["mobility.speed_mps"] === undefined ? "independent drops" : "one evolving network",
  ];
}

function drawPace({ realtime, rounds_late, slipped_s }) {
  const slip = slipped_s > 0 ? `, ${number(slipped_s)} s behind` : "";
  byId("late").hidden = !realtime;
  byId("late").classList.toggle("late", rounds_late > 0);
  setText(byId("late"), `real time: ${counted(rounds_late, "late round")}${slip}`);
}

export function drawHeading(open) {
  run = open;
  const { setup, series } = run;
  setText(byId("run-label"), series.label);
  setBadge(byId("run-status"), stateOf(series));
  setText(byId("run-facts"), facts(run).filter(Boolean).join(" · "));
  drawPace(series);
  const incidents = series.incidents.slice(-MOST_INCIDENTS).map((i) => `Round ${i.round}, ${i.host}: ${i.reason}`);
  // To stop is the one way in which an endless run can end well.
  const wasStopped = series.status === "cancelled" && series.rounds_wanted === null;
  setItems(byId("incidents"), [!wasStopped && series.error, ...incidents].filter(Boolean));
  setItems(byId("warnings"), series.warnings.map((text) => `Warning: ${text}`));
  // A live run has them below its map, which may be out of sight.
  const notices = [[series.incidents, "real fault"], [series.warnings, "warning"]].filter(([items]) => items.length);
  byId("notice-count").hidden = !notices.length;
  setText(byId("notice-count"), `${notices.map(([items, noun]) => counted(items.length, noun)).join(" and ")}: see below`);
  const fullBlock = fullBlockNote(run);
  setText(byId("block-note"), fullBlock && `${fullBlock}, which leaves no throughput. See data.coherence_symbols.`);

  byId("run-controls").hidden = series.status !== "running";
  setText(byId("hold"), series.paused ? "Resume run" : "Pause run");
  byId("step").disabled = !series.paused;
  byId("download-trace").hidden = !setup.trace;
}

function closeMenu() {
  menu.open = false;
  menu.querySelector("summary").focus();
}

/** `onChanged(run)` follows each command, and `onDelete(id, label)` is asked to delete. */
export function startHeading(onChanged, onDelete) {
  const command = (route) =>
    reported(async () => {
      const commanded = run;
      setBanner("run-error", "");
      await post(runPath(commanded.id, route()));
      await onChanged(commanded);
    });
  byId("hold").onclick = command(() => (run.series.paused ? "resume" : "pause"));
  byId("step").onclick = command(() => "step?links=false");
  byId("step").addEventListener("click", follow);
  byId("stop").onclick = command(() => "cancel");
  byId("delete").onclick = () => onDelete(run.id, run.series.label);
  menu.addEventListener("keydown", ({ key }) => key === "Escape" && closeMenu());
  addEventListener("pointerdown", ({ target }) => (menu.open &&= menu.contains(target)));
  for (const [id, route] of Object.entries(DOWNLOADS)) {
    byId(id).onclick = reported(() => {
      closeMenu();
      return download(runPath(run.id, route));
    });
  }
}
