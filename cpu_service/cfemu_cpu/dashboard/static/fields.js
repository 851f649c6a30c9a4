// The fields of the form that starts a run, and the CPU's complaints about them.

import { byId, element } from "./dom.js";

const WITH_DOWNLINK = ["data.direction", ["downlink", "both"]];

// `key` is that of the scenario, which is also how the CPU names a field that it refuses. `value` is shown until a
// preset or a file says otherwise. An empty field leaves its key alone, or else makes the change in `ifEmpty`.
// A field with `only` is there only while another field, given by its key, has one of some values.
const GROUPS = {
  fields: [
    { key: "scheduler.scheme", label: "Scheme", options: ["aps"], columns: 4 },
    { key: "scheduler.beta", label: "Fairness β", value: "5" },
    { key: "network.aps", label: "APs", value: "75" },
    { key: "network.ues", label: "UEs", value: "100" },
    { key: "network.area_m", label: "Side (m)", value: "100" },
    { key: "rounds", label: "Rounds", value: "100" },
    { key: "mobility.speed_mps", label: "UE speed (m/s)", value: "1.5", columns: 4, placeholder: "Empty: new drops", ifEmpty: "mobility=null" },
  ],
  "more-fields": [
    { key: "control.loss", label: "Control loss", value: "0", hint: "From 0 to 1", columns: 3 },
    { key: "fronthaul.loss", label: "Fronthaul loss", value: "0", hint: "From 0 to 1", columns: 3 },
    { key: "fronthaul.delay_ms", label: "Fronthaul delay (ms)", value: "0", columns: 4 },
    { key: "seed", label: "Seed", value: "1" },
    { key: "fronthaul.topology", label: "Topology", options: ["star", "tree", "chain"], columns: 3 },
    { key: "fronthaul.group_size", label: "Group size", value: "8", columns: 3, only: ["fronthaul.topology", ["tree", "chain"]] },
    { key: "fronthaul.trunk.rate_mbps", label: "Trunk rate (Mbit/s)", value: "", hint: "Empty: the fronthaul rate", columns: 6, only: ["fronthaul.topology", ["tree"]], ifEmpty: "fronthaul.trunk.rate_mbps=null" },
    { key: "label", label: "Label", value: "", columns: 6 },
  ],
  "data-fields": [
    { key: "data.direction", label: "Direction", options: ["uplink", "downlink", "both"], columns: 6 },
    { key: "data.downlink_share", label: "Downlink share", value: "0.5", hint: "Of a block's data symbols", columns: 6, only: ["data.direction", ["both"]] },
    { key: "data.split", label: "Split", options: ["taps", "7.2", "8", "local"], columns: 3 },
    { key: "data.modulation", label: "Modulation", options: ["qpsk", "16qam", "64qam", "256qam"], columns: 3 },
    { key: "data.quantiser", label: "Quantiser", options: ["none", "uniform", "bfp"], columns: 3 },
    { key: "data.bits", label: "Bits", value: "9", hint: "With a quantiser", columns: 3 },
    { key: "data.symbols", label: "Data symbols", value: "12", hint: "With Doppler, fill the block", columns: 6 },
    { key: "fronthaul.rate_mbps", label: "Fronthaul rate (Mbit/s)", value: "", hint: "Of each AP. Empty: unlimited", columns: 6, ifEmpty: "fronthaul.rate_mbps=null" },
    { key: "radio.doppler_hz", label: "Doppler (Hz)", value: "0", hint: "Or “speed”, for each UE's own", columns: 6 },
    { key: "data.precoder_age_ms", label: "Precoder age (ms)", value: "", hint: "Empty: the split's", columns: 3, only: WITH_DOWNLINK, ifEmpty: "data.precoder_age_ms=null" },
    { key: "data.early_ms", label: "Early limit (ms)", value: "", hint: "Empty: none", columns: 3, only: WITH_DOWNLINK, ifEmpty: "data.early_ms=null" },
    { key: "radio.ap_phase_error_deg", label: "Phase error (°)", value: "0", hint: "Of each AP", columns: 3, only: WITH_DOWNLINK },
    { key: "data.ap_power_dbm", label: "AP power (dBm)", value: "", hint: "Empty: 30, or as in the rates", columns: 3, only: WITH_DOWNLINK, ifEmpty: "data.ap_power_dbm=null" },
  ],
  "power-fields": [
    { key: "power.uplink", label: "Uplink power", options: ["full", "fractional", "max-min", "sum-se"], columns: 3 },
    { key: "power.uplink_exponent", label: "Uplink exponent", value: "-0.5", hint: "Of “fractional”", columns: 3 },
    { key: "power.downlink", label: "Downlink power", options: ["fractional", "equal", "max-min"], columns: 3 },
    { key: "power.downlink_exponent", label: "Downlink exponent", value: "", hint: "Empty: the book's", columns: 3, ifEmpty: "power.downlink_exponent=null" },
    { key: "power.bits", label: "Power size (bit)", value: "", hint: "Empty: exact", columns: 3, ifEmpty: "power.bits=null" },
    { key: "power.range_db", label: "Power range (dB)", value: "60", hint: "Below the limit", columns: 3 },
  ],
};

function addField(parent, field) {
  const { key, label, value, options, hint = "", placeholder = "", columns = 2 } = field;
  const attributes = { id: `field-${key}`, name: key, "aria-describedby": `error-${key} hint-${key}` };
  const input = options
    ? element("select", attributes, ...options.map((option) => new Option(option)))
    : element("input", { ...attributes, type: "text", value, placeholder, autocomplete: "off" });
  const notes = [element("p", { id: `error-${key}`, class: "error" }), element("p", { id: `hint-${key}`, class: "muted" }, hint)];
  const box = element("div", {}, element("label", { for: input.id }, label), input, ...notes);
  box.style.gridColumn = `span ${columns}`;
  byId(parent).append(box);
  return { ...field, input };
}

const all = Object.entries(GROUPS).flatMap(([parent, fields]) => fields.map((field) => addField(parent, field)));

/** Those that set a key of the scenario, each with its `input`. */
export const FIELDS = all.filter(({ key }) => key !== "label");

function showDependentFields() {
  for (const { input, only: [key, values] } of FIELDS.filter((field) => field.only)) {
    input.parentElement.hidden = input.disabled = !values.includes(byId(`field-${key}`).value);
  }
}

byId("start").addEventListener("change", showDependentFields);
showDependentFields();

/** Puts the `settings` of a preset or a file into the fields. */
export function fillFields(settings) {
  for (const { key, input, value, options, ifEmpty } of FIELDS) {
    const text = settings[key] ?? (ifEmpty ? "" : (value ?? options[0]));
    // A file may name an installed quantiser.
    if (options && ![...input.options].some((option) => option.value === text)) input.add(new Option(text));
    input.value = text;
  }
  showDependentFields();
}

export function showProblems(problems) {
  const inputs = all.map(({ input }) => input).filter((input) => !input.matches(":disabled"));
  for (const { input } of all) {
    const problem = inputs.includes(input) ? problems.find(({ key }) => key === input.name) : null;
    byId(`error-${input.name}`).textContent = problem?.message ?? "";
    input.ariaInvalid = Boolean(problem);
    if (problem && byId("more").contains(input)) byId("more").open = true;
  }
  showGeneralProblems(problems.filter(({ key }) => !inputs.some((input) => input.name === key)));
  inputs.find((input) => input.ariaInvalid === "true")?.focus();
}

export function showGeneralProblems(problems) {
  byId("start-error").textContent = problems.map(({ key, message }) => (key ? `${key}: ${message}` : message)).join("\n");
}
