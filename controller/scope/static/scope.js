// The controls, and the loop that asks for each frame once the last one is drawn.

import { Bench } from "./bench.js";
import { showReading, typing } from "./fields.js";
import {
  byId, say, setText, showAlarm, showPeak, showReadouts, showSetup, showState, showTrigger, showTrouble, tintOf,
} from "./panels.js";
import { Trace } from "./trace.js";

const FRAME_MS = 40;
const TEXT_MS = 200; // Digits that change any faster cannot be read.
const SUMMARY_MS = 1000;
const SILENCE_MS = 3000;

let plots, setup, revision = -1, state = "lost", waiting = false, stops = 0, trigger = null, asked = null;
let trace = new Trace(Number(byId("window").value)), stale = true, textAt = 0, summaryAt = -Infinity;
const bench = new Bench(get);

async function get(name, query) {
  const response = await fetch(`api/${name}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(SILENCE_MS) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

async function post(name, body = {}) {
  try {
    const response = await fetch(`api/${name}`, { method: "POST", body: JSON.stringify(body) });
    if (response.status === 403) return { error: "this page belongs to an earlier run", remedy: "open the new address" };
    return await response.json();
  } catch {
    return { error: `no answer to “${name}”`, remedy: "press Ctrl-C in the terminal, or switch the amplifier off" };
  }
}

function report({ error, remedy, message, question }) {
  if (question) {
    byId("question-text").textContent = question;
    byId("question").hidden = false;
    byId("cancel").focus();
  }
  // A trip has its own banner.
  if (error?.startsWith("Trip at")) say("The axis has tripped.", true);
  else if (error) say(`${error.replace(/^[a-z](?=[a-z]* )/, (first) => first.toUpperCase())}. Remedy: ${remedy}.`, true);
  else say(message ?? "");
}

async function command(name, body, doing) {
  const stopsBefore = stops, focused = document.activeElement;
  waiting = true;
  showState(state, true);
  byId("question").hidden = true;
  say(`${doing} …`);
  const answer = await post(name, body);
  waiting = false;
  if (answer.question) asked = { name, doing };
  if (stops !== stopsBefore) {
    if (["enable", "home"].includes(name)) await stop(); // The two may have overtaken each other on the way.
    return answer;
  }
  showState(state, false);
  if (document.activeElement === document.body) focused.focus();
  report(answer);
  return answer;
}

async function stop() {
  stops += 1;
  byId("question").hidden = true;
  say("Stopping …");
  report(await post("stop"));
}

function onClick(id, action) {
  byId(id).addEventListener("click", action);
}

function onSubmit(id, action) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    action(event);
  });
}

// On the press itself: a hurried hand may slide off the button before it lets go.
byId("stop").addEventListener("pointerdown", stop);
onClick("stop", (event) => event.detail === 0 && stop());
addEventListener("keydown", (event) => {
  if (event.key === "Enter" && event.repeat) event.preventDefault(); // A held key is one step.
  if (event.key === "Escape" && !event.repeat) stop();
}, true);
addEventListener("beforeunload", (event) => state === "enabled" && event.preventDefault());

onClick("enable", () => command("enable", {}, "Enabling"));
onClick("home", () => command("home", {}, "Homing"));
onClick("park", () => command("park", {}, "Parking"));
onClick("confirm", () => command(asked.name, { confirmed: true }, asked.doing));
onClick("cancel", () => (byId("question").hidden = true));
onClick("reset", () => command("reset", {}, "Resetting"));
onClick("restore", () => {
  byId("tune-form").classList.remove("edited");
  command("restore-gains", {}, "Going back");
});
onClick("clear-steps", () => command("clear-steps", {}, "Clearing"));
onClick("save-run", () => command("save-run", {}, "Saving"));
onClick("save-config", () => command("save-config", {}, "Saving"));
const step = (way) => byId("step-up").disabled || command("step", { size: byId("size").value, way, ...typing }, "Stepping");
onSubmit("step-form", () => step(null));
onClick("step-up", () => step("+"));
onClick("step-down", () => step("-"));
onSubmit("move-form", () => command("move", { to: byId("target").value, ...typing }, "Moving"));
onSubmit("tune-form", async () => {
  const answer = await command("retune", {
    settling_time: byId("settling").value, criterion: byId("criterion").value,
    law: byId("law").value, method: byId("method").value, ...typing,
  }, "Checking the new gains");
  if (!answer.error) byId("tune-form").classList.remove("edited");
});
byId("tune-form").addEventListener("input", () => byId("tune-form").classList.add("edited"));

// These only concern the plots, so they need not wait for the axis.
async function control(name, body) {
  const answer = await post(name, body);
  if (answer.error) report(answer);
}
onClick("pause", () => control(bench.capture ? "run" : "freeze"));
onSubmit("trigger-form", () => {
  if (trigger) return control("run");
  control("arm", {
    channel: byId("trigger-channel").value, edge: byId("trigger-edge").value, level: byId("trigger-level").value,
    before: byId("trigger-before").value, window_s: trace.window_s, ...typing,
  });
});
byId("trigger-channel").addEventListener("change", ({ target }) => {
  setText("trigger-unit", target.selectedOptions[0].dataset.unit);
  byId("trigger-level").dataset.field = target.value;
  showReading(byId("trigger-level"));
});
byId("window").addEventListener("change", () => {
  trace = new Trace(Number(byId("window").value));
  if (bench.capture) bench.showWindow(trace.window_s);
});
byId("summary-view").addEventListener("change", ({ target }) => {
  byId("summary").dataset.view = target.value;
  summaryAt = -Infinity;
});
byId("step-view").addEventListener("change", drawSteps);
document.addEventListener("plots-ready", ({ detail }) => {
  plots = detail;
  bench.strips = plots.strips;
  setLeastSpans();
  if (bench.capture) bench.refresh();
  drawSteps();
});

function drawSteps() {
  if (setup) plots?.steps.draw(setup.steps, tintOf, byId("step-view").value === "band");
}

// A few counts should look small.
function setLeastSpans() {
  const counts_m = 20 * setup?.resolution_m, spans = { m: counts_m, "m/s": counts_m / setup?.speed_span_s, V: 1e-3 };
  if (setup) for (const strip of plots?.strips ?? []) strip.leastSpan = spans[strip.unit];
}

let spectrumOf = null; // The range that a frozen spectrum was last asked for, or true while asking.

async function drawSummary({ timing, late_counts }) {
  if (byId("summary-view").value === "lateness") {
    return plots.lateness.draw(timing.io_ns.max ? late_counts : {}, 1e9 / timing.rate_hz);
  }
  const query = bench.capture ? { from_s: bench.from_s, to_s: bench.to_s } : { window: trace.window_s };
  const wanted = bench.capture && JSON.stringify([bench.capture, query]);
  if (spectrumOf === true || (wanted && wanted === spectrumOf)) return;
  spectrumOf = true;
  const spectrum = await get("spectrum", query).catch(() => null);
  spectrumOf = spectrum && wanted;
  if (spectrum) plots.spectrum.draw(spectrum), showPeak(spectrum);
}

async function fetchFrame() {
  const own = trace, frame = await get("frame", { window: own.window_s, since: own.since, revision });
  stale = own.add(frame.trace) || stale;
  return frame;
}

function show(frame) {
  const { status } = frame;
  if (frame.setup) {
    ({ setup, revision } = frame);
    showSetup(setup, status.timing.rate_hz);
    setLeastSpans();
    drawSteps();
  }
  if (status.state !== state || performance.now() - textAt > TEXT_MS) {
    textAt = performance.now();
    showReadouts(status, setup);
  }
  state = status.state;
  showState(state, waiting || Boolean(frame.busy));
  showTrouble(status, setup);
  stale ||= Boolean(bench.capture) || Boolean(trigger) !== Boolean(frame.trigger);
  showTrigger((trigger = frame.trigger));
  bench.rate_hz = status.timing.rate_hz;
  bench.follow(frame.capture, trace.window_s);
  if (!plots || document.hidden) return;
  if (performance.now() - summaryAt > SUMMARY_MS) {
    summaryAt = performance.now();
    drawSummary(status);
  }
  if (stale && !bench.capture) {
    stale = false;
    for (const strip of plots.strips) {
      strip.setTimes(-trace.window_s, 0, "time, s");
      strip.draw((name) => trace.outline(name), false, trigger);
    }
  }
}

function showSilence() {
  showState((state = "lost"), true);
  byId("restore").hidden = true;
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
    // A slow computer gets fewer frames, and stays free to take a click on Stop.
    const rest_ms = frame && !document.hidden ? Math.max(FRAME_MS - (performance.now() - began), 15) : 500;
    await new Promise((resolve) => setTimeout(resolve, rest_ms));
  }
}

follow();
