// Starts runs: from a preset or a file with the form's changes, or the live network.
// The CPU alone reads the file and judges the values, so the rules exist once.

import { ApiError, get, post, postText, upload } from "./api.js";
import { DIRECTIONS } from "./directions.js";
import { byId } from "./dom.js";
import { FIELDS, fillFields, showGeneralProblems, showProblems } from "./fields.js";
import { reported } from "./tasks.js";

const FILE_OPTION = "file:";
// Each adds a section, which needs absolute powers. `sign` is a key that a scenario with that section has.
const SECTIONS = [
  { id: "with-rates", section: "spectral_efficiency", sign: "spectral_efficiency.processing" },
  { id: "with-data", section: "data", sign: "data.split" },
];

const presetSource = (preset) => ({ name: "preset.json", bytes: JSON.stringify({ preset }), option: preset });

// What the form starts from: { name, bytes, option, settings }.
let source = presetSource("paper");
let chosenFile = null;
// What the form does goes in order, so a run never starts from a source that is still being read.
let queue = Promise.resolve();

function read({ name, bytes }, changes = []) {
  const query = new URLSearchParams([["name", name], ...changes.map((change) => ["set", change])]);
  return upload(`scenarios/read?${query}`, bytes);
}

/** As `--set` takes them. Only what differs from the source is sent, so all else stays exactly as it has it. */
function changesTo(settings) {
  const changes = [];
  for (const { id, section, sign } of SECTIONS) {
    if (byId(id).checked === sign in settings) continue;
    changes.push(...(byId(id).checked ? [`${section}={}`, "radio.powers=absolute"] : [`${section}=null`]));
  }
  for (const { key, input, ifEmpty } of FIELDS) {
    const text = input.value.trim();
    if (input.matches(":disabled") || text === (settings[key] ?? "")) continue;
    if (text || ifEmpty) changes.push(text ? `${key}=${text}` : ifEmpty);
  }
  return changes;
}

function showSectionFields() {
  const [hasRates, hasData] = SECTIONS.map(({ id }) => byId(id).checked);
  byId("data-fields").hidden = byId("data-fields").disabled = !hasData;
  byId("power-fields").hidden = byId("power-fields").disabled = !(hasRates || hasData);
  for (const direction of DIRECTIONS) {
    const isUsed = hasRates || [direction, "both"].includes(byId("field-data.direction").value);
    for (const { input } of FIELDS.filter(({ key }) => key.startsWith(`power.${direction}`))) {
      input.parentElement.hidden = input.disabled = !isUsed;
    }
  }
}

const problemsOf = (error) => (error.problems.length ? error.problems : [{ message: error.message }]);

function enqueue(task, onRefused) {
  queue = queue.then(task).catch((error) => (error instanceof ApiError ? onRefused(error) : reportError(error)));
  return queue;
}

async function useSource(wanted) {
  const { settings, warnings } = await read(wanted);
  source = { ...wanted, settings };
  byId("source-warning").textContent = warnings.map((text) => `Warning: ${text}`).join("\n");
  if (wanted.option === FILE_OPTION) {
    chosenFile = wanted;
    byId("source").querySelector(`[value="${FILE_OPTION}"]`)?.remove();
    byId("source").add(new Option(wanted.name, FILE_OPTION));
  }
  byId("source").value = wanted.option;
  fillFields(settings);
  for (const { id, sign } of SECTIONS) byId(id).checked = sign in settings;
  byId("realtime").checked = settings.rounds === "endless";
  showSectionFields();
  showProblems([]);
}

/** The fields still hold the source before, so the complaints do not go beside them. */
function refuseSource(name, error) {
  byId("source").value = source.option;
  showGeneralProblems([{ message: `${name} was not loaded.` }, ...problemsOf(error)]);
}

function useFile(file) {
  if (!file) return;
  async function load() {
    const bytes = await file.arrayBuffer().catch(() => Promise.reject(new ApiError("It cannot be read.", 0)));
    await useSource({ name: file.name, bytes, option: FILE_OPTION });
  }
  enqueue(load, (error) => refuseSource(file.name, error));
}

async function startRun() {
  source.settings ??= (await read(source)).settings;
  const { scenario_json } = await read(source, changesTo(source.settings));
  const label = byId("field-label").value.trim() || (source.option === FILE_OPTION ? source.name.slice(-200) : "");
  const { id } = await postText(`runs?${new URLSearchParams({ label, realtime: byId("realtime").checked })}`, scenario_json);
  showProblems([]);
  return id;
}

async function startLive() {
  const { live } = await get("scenarios");
  const { id } = await post(`runs?${new URLSearchParams({ label: "Live network", realtime: true })}`, live);
  return id;
}

async function offerChoices() {
  const { presets, schemes } = await get("scenarios");
  for (const [id, names] of [["source", presets], ["field-scheduler.scheme", schemes]]) {
    const offered = [...byId(id).options].map((option) => option.value);
    byId(id).append(...names.filter((name) => !offered.includes(name)).map((name) => new Option(name)));
  }
}

/** Ignores a second press while the first is under way. */
function once(task) {
  let isBusy = false;
  return async (event) => {
    event.preventDefault();
    if (isBusy) return;
    isBusy = true;
    await task().finally(() => (isBusy = false));
  };
}

export function startForm(onStarted) {
  enqueue(reported(offerChoices));
  for (const { id } of SECTIONS) byId(id).onchange = showSectionFields;
  byId("field-data.direction").onchange = showSectionFields;
  byId("source").onchange = ({ target: { value } }) => {
    const wanted = value === FILE_OPTION ? chosenFile : presetSource(value);
    enqueue(() => useSource(wanted), (error) => refuseSource(wanted.name, error));
  };
  byId("choose-file").onclick = () => byId("file").click();
  byId("file").onchange = ({ target }) => {
    useFile(target.files[0]);
    // Or the same file, once corrected, could not be chosen again.
    target.value = "";
  };
  byId("start").onsubmit = once(() => enqueue(async () => onStarted(await startRun()), (error) => showProblems(problemsOf(error))));
  byId("start-live").onclick = once(reported(async () => onStarted(await startLive())));
}
