// The form that starts a run. The CPU alone judges the values, so the rules exist once.

import { ApiError, post } from "./api.js";
import { byId, element } from "./dom.js";

// `key` is that of the scenario, which is also how the CPU names a field that it refuses.
const FIELDS = [
  { key: "scheduler.scheme", label: "Scheme", options: ["aps", "ci", "master-ap"] },
  { key: "scheduler.beta", label: "Fairness β", value: 5 },
  { key: "network.aps", label: "APs", value: 75 },
  { key: "network.ues", label: "UEs", value: 100 },
  { key: "network.area_m", label: "Side (m)", value: 100 },
  { key: "rounds", label: "Rounds", value: 100 },
  { key: "control.loss", label: "Control loss", value: 0, hint: "From 0 to 1" },
  { key: "fronthaul.loss", label: "Fronthaul loss", value: 0, hint: "From 0 to 1" },
  { key: "fronthaul.delay_ms", label: "Fronthaul delay (ms)", value: 0, hint: "The deadline is 5 ms", wide: true },
  { key: "mobility.speed_mps", label: "UE speed (m/s)", value: 1.5, hint: "Empty: a new drop in each round", wide: true },
  { key: "seed", label: "Seed", value: 1 },
  { key: "label", label: "Label", value: "" },
];
const DATA_FIELDS = [
  { key: "data.split", label: "Split", options: ["taps", "7.2", "8", "local"] },
  { key: "data.modulation", label: "Modulation", options: ["qpsk", "16qam", "64qam", "256qam"] },
  { key: "data.quantiser", label: "Quantiser", options: ["none", "uniform", "bfp"] },
  { key: "data.bits", label: "Bits", value: 9, hint: "With a quantiser" },
  { key: "data.symbols", label: "Data symbols", value: 12, hint: "With Doppler, fill the block", wide: true },
  { key: "fronthaul.rate_mbps", label: "Fronthaul rate (Mbit/s)", value: "", hint: "Of each AP. Empty: unlimited", wide: true },
  { key: "radio.doppler_hz", label: "Doppler (Hz)", value: 0, hint: "Or “speed”, for each UE's own", wide: true },
];

function addField(parent, { key, label, value, options, hint = "", wide }) {
  const attributes = { id: `field-${key}`, name: key, "aria-describedby": `error-${key} hint-${key}` };
  const input = options
    ? element("select", attributes, ...options.map((option) => new Option(option)))
    : element("input", { ...attributes, type: "text", value, autocomplete: "off" });
  const notes = [element("p", { id: `error-${key}`, class: "error" }), element("p", { id: `hint-${key}`, class: "muted" }, hint)];
  byId(parent).append(element("div", { class: wide ? "wide" : "" }, element("label", { for: input.id }, label), input, ...notes));
  return input;
}

/** Values go as text, which the CPU parses: a number of JavaScript would round a long seed. */
function scenarioOf(values) {
  const scenario = {};
  for (const [key, text] of Object.entries(values).filter(([, value]) => value.trim())) {
    const [section, name] = key.split(".");
    scenario[section] = name ? { ...scenario[section], [name]: text.trim() } : text.trim();
  }
  return scenario;
}

function showProblems(inputs, problems) {
  for (const input of inputs) {
    const problem = problems.find(({ key }) => key === input.name);
    byId(`error-${input.name}`).textContent = problem?.message ?? "";
    input.ariaInvalid = Boolean(problem);
  }
  const others = problems.filter(({ key }) => !inputs.some((input) => input.name === key));
  byId("start-error").textContent = others.map(({ key, message }) => (key ? `${key}: ${message}` : message)).join("\n");
  inputs.find((input) => input.ariaInvalid === "true")?.focus();
}

export function startForm(onStarted) {
  const inputs = [...FIELDS.map((field) => addField("fields", field)), ...DATA_FIELDS.map((field) => addField("data-fields", field))];
  // A form sends no field of a disabled set.
  byId("with-data").onchange = ({ target }) => (byId("data-fields").hidden = byId("data-fields").disabled = !target.checked);
  let sending = false;
  byId("start").onsubmit = async (event) => {
    event.preventDefault();
    if (sending) return;
    sending = true;
    const { label, ...values } = Object.fromEntries(new FormData(event.target));
    try {
      const { id } = await post(`runs?${new URLSearchParams({ label: label.trim() })}`, scenarioOf(values));
      showProblems(inputs, []);
      onStarted(id);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      showProblems(inputs, error.problems.length ? error.problems : [{ message: error.message }]);
    } finally {
      sending = false;
    }
  };
}
