// The buttons and fields that command the axis.

import { typing } from "./fields.js";
import { post } from "./link.js";
import { byId, say, showQuestion } from "./panels.js";

// `stops` is the server's count, so that it can refuse a command that a STOP has overtaken.
export const known = { stops: 0, capture: null, waiting: false };
let asked;

export function onClick(id, action) {
  byId(id).addEventListener("click", action);
}

export function onSubmit(id, action) {
  byId(id).addEventListener("submit", (event) => {
    event.preventDefault();
    action();
  });
}

async function send(name, body) {
  byId("question").hidden = true;
  say("");
  const answer = await post(name, body, { stops: known.stops });
  if (!answer) say(`No answer to “${name}”. Press Ctrl-C in the terminal, or switch the amplifier off.`, true);
  return answer;
}

async function command(name, body = {}) {
  if (known.waiting) return;
  known.waiting = true;
  const answer = await send(name, body);
  known.waiting = false;
  if (answer?.question) {
    asked = { name, agreed: answer.question.plan };
    showQuestion(answer.question);
  }
  return answer;
}

const stop = () => send("stop");

// On the press itself: a hurried hand may slide off the button before it lets go.
byId("stop").addEventListener("pointerdown", stop);
onClick("stop", (event) => event.detail === 0 && stop());
addEventListener("keydown", (event) => {
  if (event.key === "Enter" && event.repeat) event.preventDefault(); // A held key is one step.
  if (event.key === "Escape" && !event.repeat) stop();
}, true);
onClick("switch-off", () => send("switch-off"));

for (const name of ["enable", "home", "reset", "clear-steps", "save-config"]) onClick(name, () => command(name));
onClick("confirm", () => command(asked.name, { agreed: asked.agreed }));
onClick("cancel", () => (byId("question").hidden = true));
onClick("save-run", () => command("save-run", { capture: known.capture }));

const step = (way) => command("step", { size: byId("size").value, way, ...typing });
onSubmit("step-form", () => step(null));
onClick("step-up", () => step("+"));
onClick("step-down", () => step("-"));

// These do not wait for their answer, so that the next one can replace them.
const typed = (id) => byId(id).value;
onSubmit("move-form", () => send("move", { to: typed("target"), speed: typed("speed"), acceleration: typed("acceleration"), ...typing }));
onClick("jog-up", () => send("jog", { speed: typed("speed"), way: "+", ...typing }));
onClick("jog-down", () => send("jog", { speed: typed("speed"), way: "-", ...typing }));
onSubmit("zero-form", () => command("set-position", { position: typed("zero"), ...typing }));

const tuning = byId("tune-form");
tuning.addEventListener("input", () => tuning.classList.add("edited"));
const typedSpec = () => ({
  settling_time: byId("settling").value, criterion: byId("criterion").value, law: byId("law").value, method: byId("method").value,
});
onSubmit("tune-form", async () => {
  const sent = typedSpec(), answer = await command("retune", { ...sent, ...typing });
  if (answer?.message && JSON.stringify(sent) === JSON.stringify(typedSpec())) tuning.classList.remove("edited");
});
onClick("restore", () => {
  tuning.classList.remove("edited");
  command("restore-gains");
});
