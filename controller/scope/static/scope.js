// The loop that asks for each frame once the last one is drawn, and the controls of the plots.

import { Bench } from "./bench.js";
import { known, onClick, onSubmit } from "./controls.js";
import { typing } from "./fields.js";
import { attachGestures } from "./gestures.js";
import { Shared, get, post } from "./link.js";
import {
  byId, say, setText, showAlarm, showCaptures, showReadouts, showSetup, showSpec, showState, showTone,
  showTrigger, showTriggerUnit, showTrouble, tintOf,
} from "./panels.js";
import { Trace } from "./trace.js";

const FRAME_MS = 40;
const TEXT_MS = 200; // Digits that change any faster cannot be read.
const SUMMARY_MS = 1000;
const VIEW_FIELDS = { window_s: "window", summary: "summary-view", steps: "step-view" };

let plots, setup, revision = "", state = "connecting", armed = "no", message = null, view = {};
let trace = new Trace(Number(byId("window").value)), stale = true, textAt = 0, summaryAt = -Infinity;
const bench = new Bench(), sharedView = new Shared("view");

attachGestures(bench);
addEventListener("beforeunload", (event) => state === "enabled" && event.preventDefault());
onClick("pause", () => post(bench.capture ? "run" : "freeze"));
onSubmit("trigger-form", () => {
  const fields = ["channel", "edge", "level", "before"].map((name) => [name, byId(`trigger-${name}`).value]);
  if (armed === "no") post("arm", { ...Object.fromEntries(fields), ...typing });
  else post("disarm");
});
byId("trigger-channel").addEventListener("change", showTriggerUnit);
for (const [key, id] of Object.entries(VIEW_FIELDS)) {
  byId(id).addEventListener("change", ({ target: { value } }) => {
    showView({ ...view, [key]: key === "window_s" ? Number(value) : value });
    sharedView.send(view);
    if (key === "window_s" && bench.capture) bench.showWindow(view.window_s);
  });
}
document.addEventListener("plots-ready", ({ detail }) => {
  plots = detail;
  bench.strips = plots.strips;
  fitStrips();
  if (bench.capture) bench.refresh();
  drawSteps();
});

function showView(wanted) {
  if (Object.keys(VIEW_FIELDS).every((key) => wanted[key] === view[key])) return;
  view = { window_s: trace.window_s, ...wanted };
  for (const [key, id] of Object.entries(VIEW_FIELDS)) if (key in view) byId(id).value = view[key];
  if (view.window_s !== trace.window_s) trace = new Trace(view.window_s);
  byId("summary").dataset.view = byId("summary-view").value;
  summaryAt = -Infinity;
  drawSteps();
}

function drawSteps() {
  if (setup) plots?.steps.draw(setup.steps, tintOf, view.steps === "band");
}

// A few counts should look small.
function fitStrips() {
  const counts_m = 20 * setup?.resolution_m, spans = { m: counts_m, "m/s": counts_m / setup?.speed_span_s, V: 1e-3 };
  if (!setup || !plots) return;
  for (const strip of plots.strips) if (!strip.isSensor) strip.leastSpan = spans[strip.unit];
  plots.showSensors(setup.sensors).then(() => (stale = true) && bench.capture && bench.refresh());
}

let spectrumOf = null; // The range that a frozen spectrum was last asked for, or true while asking.

async function drawSummary({ timing, late_counts }) {
  if (view.summary !== "spectrum") {
    return plots.lateness.draw(timing.io_ns.max ? late_counts : {}, 1e9 / timing.rate_hz);
  }
  const query = bench.capture ? { from_s: bench.from_s, to_s: bench.to_s } : { window: trace.window_s };
  const wanted = bench.capture && JSON.stringify([bench.capture.number, bench.capture.to_s, query]);
  if (spectrumOf === true || (wanted && wanted === spectrumOf)) return;
  spectrumOf = true;
  const spectrum = await get("spectrum", query).catch(() => null);
  spectrumOf = spectrum && wanted;
  if (spectrum) plots.spectrum.draw(spectrum), showTone(spectrum);
}

async function fetchFrame() {
  const own = trace, knowsView = sharedView.watch(), knowsPlace = bench.shared.watch();
  const frame = await get("frame", { window: own.window_s, since: own.since, revision });
  stale = own.add(frame.trace) || stale;
  return { ...frame, knowsView: knowsView(), knowsPlace: knowsPlace() };
}

function showWords(frame) {
  const { status } = frame;
  if (frame.setup) {
    // A new zero has renamed the positions that were sent before.
    if (setup && setup.limits.travel[0] !== frame.setup.limits.travel[0]) trace = new Trace(trace.window_s);
    ({ setup, revision } = frame);
    showSetup(setup, status.timing.rate_hz);
    fitStrips();
    drawSteps();
  }
  if (frame.setup || performance.now() - textAt > TEXT_MS) {
    textAt = performance.now();
    showReadouts(status, setup);
    showSpec(setup);
  }
  state = status.state;
  Object.assign(known, { stops: frame.stops, capture: frame.capture?.number ?? null });
  showState(status, frame.busy, known.waiting);
  showTrouble(status, setup, frame.ends_unasked);
  if (JSON.stringify(frame.message) !== message) {
    message = JSON.stringify(frame.message);
    say(frame.message.text, frame.message.refused);
  }
  showTrigger(frame.trigger, frame.armed);
  showCaptures(frame, (name, capture) => post(name, {}, { capture }));
}

function show(frame) {
  if (frame.knowsView) showView(frame.view);
  showWords(frame);
  stale ||= Boolean(bench.capture) || armed !== frame.armed;
  armed = frame.armed;
  bench.rate_hz = frame.status.timing.rate_hz;
  bench.follow(frame.capture, trace.window_s, frame.knowsPlace);
  if (!plots || document.hidden) return;
  if (performance.now() - summaryAt > SUMMARY_MS) {
    summaryAt = performance.now();
    drawSummary(frame.status);
  }
  if (stale && !bench.capture) {
    stale = false;
    for (const strip of plots.strips) {
      strip.setTimes(-trace.window_s, 0, "time, s");
      strip.draw((name) => trace.outline(name), false, armed === "no" ? null : frame.trigger);
    }
  }
}

function showSilence() {
  if (state !== "lost") say("");
  [state, message] = ["lost", null];
  showState({ state, axis_state: state }, null, false);
  setText("live-title", "Not live");
  setText("arm", "Arm");
  byId("arm").setAttribute("aria-pressed", false);
  showAlarm(
    "No contact with settle scope: what this page shows is old",
    "If the program still runs, the axis goes on as it was, with its trips armed. If it has ended, it should have switched the coil off; after a crash, check the amplifier.",
    "Check the terminal and the ssh tunnel. Ctrl-C there stops the axis. Each new start has a new address.",
  );
}

async function follow() {
  for (;;) {
    const began = performance.now(), frame = await fetchFrame().catch(showSilence);
    try {
      if (frame) show(frame);
    } catch (error) { // A page that stopped here would look live for ever.
      reportError(error);
      showSilence();
    }
    // A slow computer gets fewer frames, and stays free to take a click on STOP.
    const rest_ms = frame && !document.hidden ? Math.max(FRAME_MS - (performance.now() - began), 15) : 500;
    await new Promise((resolve) => setTimeout(resolve, rest_ms));
  }
}

follow();
