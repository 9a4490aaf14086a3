// Everything on the page that is text. It is only ever set as text, never as markup.

import { setNumber, showReading } from "./fields.js";
import { millimetres, si } from "./format.js";

export const byId = (id) => document.getElementById(id);

const STATES = {
  disabled: "Coil off", fault: "Tripped", polarity_test: "Polarity test", feedback_test: "Feedback test",
  catching: "Catching", homing: "Homing", position: "Holding", stopping: "Stopping", parking: "Parking",
  verifying: "Standstill check", coasting: "Standstill check", lost: "No contact",
};
// While the law steers, the command tells what it does.
const STEERED = { Moving: "Moving", Stepping: "Stepping", Enabling: "Enabling", Homing: "Homing", Stopping: "Stopping" };
const CAUSES = { freeze: "Frozen", trigger: "Frozen at the trigger", trip: "Frozen at the trip" };
const TINTS = ["#1667c4", "#d97706", "#0c7f6b", "#b83280", "#6d4bc4", "#65851a", "#0e9ac0", "#8a5a3c"];

export const tintOf = (step) => TINTS[(step.number - 1) % TINTS.length];

export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

export function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

export function say(text, refused = false) {
  setText("message", text);
  byId("message").classList.toggle("refused", refused);
}

let pressed = null; // A button loses the focus while it is disabled, and should get it back.

// `doing` is the command that is going on, from whichever tab.
export function showState({ state, axis_state, homed, is_moving }, doing, waiting) {
  const words = (axis_state === "position" && STEERED[doing ?? (is_moving && "Moving")]) || STATES[axis_state];
  const able = state === "enabled" && homed === false ? "unhomed" : state; // as when STOP ended a homing
  if (document.body.dataset.state !== state) byId("question").hidden = true;
  if (byId("state").textContent !== words) document.title = `${words} · settle scope`;
  document.body.dataset.state = state;
  setText("state", words);
  const busy = Boolean(doing) || waiting;
  if (busy && document.activeElement.dataset.when) pressed = document.activeElement;
  for (const button of document.querySelectorAll("[data-when]")) {
    const replaces = "replaces" in button.dataset && doing === "Moving" && !waiting;
    button.disabled = (busy && !replaces) || !button.dataset.when.split(" ").includes(able);
  }
  if (pressed && !busy) {
    if (document.activeElement === document.body) pressed.focus();
    pressed = null;
  }
  byId("switch-off").disabled = state !== "enabled";
  byId("arm").disabled = byId("pause").disabled = ["tripped", "lost"].includes(state);
  byId("reset").classList.toggle("primary", state === "tripped");
  byId("restore").classList.toggle("primary", state === "tripped");
}

export function showQuestion({ plan, details }) {
  setText("question-plan", plan);
  setText("question-details", details);
  byId("question").hidden = false;
  byId("cancel").focus();
}

// `act(name, number)` shows or discards a capture that was kept.
export function showCaptures({ capture, kept, dropped }, act) {
  byId("live").classList.toggle("frozen", Boolean(capture));
  setText("live-title", capture ? CAUSES[capture.cause] : "Live");
  setText("pause", capture ? "Run" : "Freeze");
  setText("save-run", capture ? "Save frozen" : "Save run");
  const shelf = byId("kept"), holds = JSON.stringify([kept.map(({ number }) => number), dropped]);
  if (shelf.dataset.holds === holds) return;
  shelf.dataset.holds = holds;
  shelf.hidden = !kept.length;
  const entries = kept.map(({ number, cause, at_s }) => {
    const name = `the ${cause} at ${si(at_s, "s", 4)}`, entry = document.createElement("span");
    const show = element("button", `Show ${name}`), discard = element("button", "×");
    discard.ariaLabel = discard.title = `Discard ${name}`;
    show.addEventListener("click", () => act("show", number));
    discard.addEventListener("click", () => act("discard", number));
    entry.append(show, discard);
    return entry;
  });
  const lost = dropped ? [element("strong", `${dropped} older had to make room.`)] : [];
  shelf.replaceChildren("Not saved yet:", ...entries, ...lost);
}

export function showAlarm(title = "", cause = "", remedy = "") {
  byId("alarm").hidden = !title;
  setText("alarm-title", title);
  setText("alarm-cause", cause);
  setText("alarm-remedy", remedy);
}

export function showTrouble({ trip, braking, position_m, position_is_live }, setup, endsUnasked) {
  const coasting = braking && braking !== "at_rest";
  if (trip) {
    const where = position_is_live ? `, and the slider is now at ${si(Number(position_m.toFixed(4)), "m")}` : "";
    const ending = coasting ? "The output was cut, so the slider may be coasting." : `The coil is off${where}.`;
    const back = setup.gains_that_held ? " The gains were new: Tuning offers the last ones that held." : "";
    showAlarm(
      `Trip at ${si(trip.time_s, "s", 5)}, ${trip.name.replaceAll("_", " ")}: ${trip.reason}`,
      `Likely cause: ${trip.cause}. ${ending}${back}`,
      `Remedy: ${trip.remedy}. Then press Reset. See docs/troubleshooting.md#${trip.name}`,
    );
  } else if (endsUnasked) {
    showAlarm("The axis is switching off, after a trip or Ctrl-C", "It first parks a slider that would fall. STOP does not end that.");
  } else if (coasting) {
    showAlarm("The coil is off, but the slider was not seen to come to rest", "It may be coasting.");
  } else {
    showAlarm();
  }
}

export function showReadouts(status, setup) {
  const { timing } = status, count_m = setup.resolution_m;
  const error_m = Math.round((status.reference_m - status.position_m) / count_m) * count_m;
  const driven = status.state === "enabled";
  setText("position", millimetres(status.position_m, count_m));
  const doubt = !status.position_is_live ? ", as last read" : status.homed === false ? ", not homed" : "";
  setText("position-name", `Position${doubt}`);
  byId("home").hidden = status.homed === null;
  setText("enable", status.homed === null && setup.simulated ? "Enable" : "Enable…");
  byId("position").classList.toggle("stale", !status.position_is_live);
  setText("reference", driven ? millimetres(status.reference_m, count_m) : "–");
  setText("error", driven ? si(error_m, "m") : "–");
  setText("output", si(status.output_v, "V"));
  setText("heat", `${(100 * status.heat).toFixed(0)} %`);
  byId("heat-bar").value = status.heat;
  const late = (name) => si(timing.late_ns[name] * 1e-9, "s", 2);
  const missed = Number((100 * timing.missed / Math.max(timing.cycles + timing.missed, 1)).toPrecision(2));
  const virtual = timing.io_ns.max === 0 && timing.cycles > 0; // Only there does I/O take no time.
  setText("timing-text", virtual ? "none on the virtual clock" : `p50 ${late("p50")} · p99 ${late("p99")} · max ${late("max")} · ${missed} % missed`);
}

let shownTrigger;

// The fields follow the server whenever a trigger is armed, and are the user's own in between.
export function showTrigger(trigger, armed) {
  const isArmed = armed !== "no", wanted = JSON.stringify(trigger);
  if (wanted !== shownTrigger || (isArmed && !byId("trigger-level").disabled)) {
    shownTrigger = wanted;
    byId("trigger-channel").value = trigger.channel;
    byId("trigger-edge").value = trigger.edge;
    setNumber(byId("trigger-level"), trigger.bare_level);
    setNumber(byId("trigger-before"), 100 * trigger.before);
    showTriggerUnit();
  }
  setText("arm", { no: "Arm", waiting: "Armed", fired: "Triggered" }[armed]);
  byId("arm").setAttribute("aria-pressed", isArmed);
  for (const field of byId("trigger-form").querySelectorAll("input, select")) field.disabled = isArmed;
}

export function showTriggerUnit() {
  const [source] = byId("trigger-channel").selectedOptions;
  setText("trigger-unit", source.dataset.unit);
  byId("trigger-level").dataset.field = source.value;
  showReading(byId("trigger-level"));
}

export function showTone({ frequency_hz, tone }) {
  const hertz = tone && Number(tone.frequency_hz.toPrecision(3));
  const text = tone ? `highest tone: ${si(tone.amplitude_m, "m", 2)} at ${hertz} Hz` : "amplitude, with no steady tone";
  setText("spectrum-text", frequency_hz.length ? text : "too few samples under control");
}

export function showSetup(setup, rate_hz) {
  const { design, limits } = setup, drivers = [...new Set(setup.drivers)].join(" + ");
  const rate = rate_hz < 1e3 ? si(rate_hz, "Hz") : `${Number((rate_hz / 1e3).toPrecision(4))} kHz`;
  setText("rig", `${setup.simulated ? "Simulated" : "REAL RIG"} · ${drivers} · ${rate}`);
  byId("rig").classList.toggle("real", !setup.simulated);
  setText("travel", `(${limits.travel.map((end_m) => si(end_m, "m", 4)).join(" to ")})`);
  setText("notes", setup.notes.join("\n"));
  byId("restore").hidden = !setup.gains_that_held;
  if (setup.gains_that_held) setText("restore", `Restore the gains that held\n${designName(setup.gains_that_held, setup)}`);
  const facts = [
    ["Running", designName(design, setup)],
    ["Predicted settling", si(design.predicted_settling_time_s, "s", 4)],
    ["Phase margin", `${design.phase_margin_deg?.toFixed(0) ?? "–"}°`],
    ["Delay margin", si(design.delay_margin_s, "s")],
    ...Object.entries(design.gains).map(([name, value]) => [gainLabel(name, setup), Number(value.toPrecision(6))]),
  ];
  byId("design").replaceChildren(...facts.flatMap(([name, value]) => [element("dt", name), element("dd", value)]));
  byId("step-rows").replaceChildren(...setup.steps.map((step) => stepRow(step, setup)).reverse());
  byId("clear-steps").hidden = !setup.steps.length;
  byId("no-steps").hidden = setup.steps.length > 0;
}

// Never under the user's hands: the next key would be added to a number that they did not type.
export function showSpec({ spec, design, laws }) {
  if (byId("law").length && byId("tune-form").matches(".edited, :has(:is(input, select):focus)")) return;
  setNumber(byId("settling"), 1e3 * spec.settling_time);
  setNumber(byId("criterion"), spec.criterion);
  if (!byId("law").length) byId("law").append(...Object.entries(laws).map(([name, title]) => new Option(title, name)));
  byId("law").value = design.law;
  byId("method").value = spec.method;
}

function gainLabel(name, { gain_units }) {
  return [name[0].toUpperCase() + name.slice(1), gain_units[name]].filter(Boolean).join(", ");
}

function designName(design, { laws }) {
  const law = design.law.length <= 3 ? design.law.toUpperCase() : laws[design.law];
  return `${law} ${si(design.asked_settling_time_s, "s", 4)} ${design.criterion_percent} %`;
}

function stepRow(step, setup) {
  const { metrics } = step, row = document.createElement("tr");
  const cells = [
    step.number,
    designName(step.design, setup),
    si(metrics.target_m - metrics.baseline_m, "m"),
    si(step.predicted_settling_time_s, "s", 4),
    metrics.settling_time_s === null ? "no" : si(metrics.settling_time_s, "s", 4),
    `${metrics.overshoot_percent.toFixed(1)} %`,
    si(metrics.peak_output_v, "V", 2),
  ];
  row.append(...cells.map((text) => element("td", text)));
  row.style.setProperty("--colour", tintOf(step));
  const details = [`rise time ${si(metrics.rise_time_s, "s")}`, `final error ${si(metrics.final_error_m, "m", 2)}`];
  row.title = [metrics.not_settled_reason, ...details, ...step.notes].filter(Boolean).join("\n");
  return row;
}
