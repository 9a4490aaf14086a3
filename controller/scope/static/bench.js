// The frozen plots as an instrument: they zoom and pan, and carry two cursors.

import { si } from "./format.js";
import { Shared, get } from "./link.js";
import { byId, element, setText } from "./panels.js";
import { outlineOf } from "./trace.js";

export const ZOOM_IN = 0.4;
const COLUMNS = { position_m: "m", speed_m_s: "m/s", error_m: "m", output_v: "V" };
const FEWEST_SAMPLES = 6;
const TRIP_VIEW_S = 0.5;

const within = (value, least, most) => Math.min(Math.max(value, least), most);

export class Bench {
  capture = null;
  strips = [];
  cursors = [];
  rate_hz = 1;
  shared = new Shared("place");

  get ready() {
    return Boolean(this.capture && this.strips.length);
  }

  get span_s() {
    return this.to_s - this.from_s;
  }

  get place() {
    const { from_s, to_s, cursors, selected, next } = this;
    return { capture: this.capture.number, from_s, to_s, cursors: [...cursors], selected, next };
  }

  // The server holds the capture and the place in it. `current` is false if this tab has a newer place.
  follow(capture, window_s, current) {
    const old = this.capture, isNew = capture?.number !== old?.number;
    this.capture = capture;
    if (isNew) for (const strip of this.strips) strip.rescale();
    if (!capture) return isNew && this.mark();
    const moved = capture.place && (isNew || (current && JSON.stringify(capture.place) !== JSON.stringify(this.place)));
    if (moved) {
      const { from_s, to_s, cursors, selected, next } = capture.place;
      Object.assign(this, { from_s, to_s, cursors, selected, next });
    } else if (isNew) {
      this.frameEvent(capture.cause === "trip" ? Math.min(window_s, TRIP_VIEW_S) : window_s);
      Object.assign(this, { cursors: [0.4, 0.6].map((share) => this.from_s + share * this.span_s), selected: 0, next: 0 });
    }
    if (moved || isNew || capture.to_s !== old.to_s) this.refresh();
  }

  frameEvent(window_s) {
    this.frame(this.capture.at_s - this.capture.before * window_s, window_s);
  }

  allowed(span_s) {
    return Math.max(Math.min(span_s, this.capture.to_s - this.capture.from_s), FEWEST_SAMPLES / this.rate_hz);
  }

  frame(from_s, span_s) {
    const { capture } = this;
    span_s = this.allowed(span_s);
    // A trip may be the last thing recorded, and its marker must not hide in the frame.
    const last_s = Math.max(capture.to_s, capture.at_s) + (capture.cause === "freeze" ? 0 : 0.02 * span_s);
    this.from_s = within(from_s, capture.from_s, last_s - span_s);
    this.to_s = this.from_s + span_s;
  }

  sees(time_s) {
    return this.from_s <= time_s && time_s <= this.to_s;
  }

  // What the user does.

  showWindow(window_s) {
    this.frameEvent(window_s);
    this.changed();
  }

  pan(from_s, span_s) {
    this.frame(from_s, span_s);
    this.changed();
  }

  // About the given moment; else about the selected cursor or the event, if in sight.
  zoom(factor, about_s) {
    about_s ??= [this.cursors[this.selected], this.capture.at_s].find((at_s) => this.sees(at_s)) ?? this.from_s + this.span_s / 2;
    const span_s = this.allowed(this.span_s * factor);
    this.pan(about_s - (about_s - this.from_s) * (span_s / this.span_s), span_s);
  }

  // Clicks place A and B in turn, wherever the other one is.
  click(time_s) {
    const index = this.next;
    this.next = 1 - index;
    this.drag(index, time_s);
  }

  drag(index, time_s) {
    this.selected = index;
    this.cursors[index] = within(time_s, this.from_s, this.to_s);
    this.changed();
  }

  select(index) {
    this.selected = this.next = index;
    this.changed();
  }

  // The view goes to a cursor that is out of sight, and not the cursor to the view.
  nudge(way) {
    const stride_s = Math.max(1 / this.rate_hz, this.span_s / 500);
    const at_s = within(this.cursors[this.selected] + way * stride_s, this.capture.from_s, this.capture.to_s);
    if (!this.sees(at_s)) this.frame(at_s - this.span_s / 2, this.span_s);
    this.drag(this.selected, at_s);
  }

  changed() {
    this.shared.send(this.place);
    this.refresh();
  }

  // One request at a time, and always a last one for where the hand came to rest.
  async refresh() {
    this.mark();
    this.outdated = true;
    if (this.asking) return;
    this.asking = true;
    await null; // Changes that come together share a request.
    while (this.outdated && this.capture) {
      this.outdated = false;
      const { from_s, to_s, cursors: [a_s, b_s] } = this;
      const samples = await get("samples", { from_s, to_s, a_s, b_s }).catch(() => null);
      if (samples && samples.number === this.capture?.number) this.draw(samples);
    }
    this.asking = false;
  }

  draw(samples) {
    const x = samples.time_s.map((time_s) => this.shown(time_s));
    const outline = (name) => outlineOf(x, ...samples[name]);
    for (const strip of this.strips) strip.draw(outline, samples.single && x.length <= 150);
    if (!this.outdated) this.mark(samples.cursors.map(({ time_s }) => time_s)); // Each snaps to its sample.
    this.showCursors(samples.cursors);
  }

  // Milliseconds from the event.
  shown(time_s) {
    return 1e3 * (time_s - this.capture.at_s);
  }

  mark(cursors = this.cursors) {
    const { capture, selected } = this;
    for (const strip of this.strips) {
      strip.mark(capture && capture.cause !== "freeze" ? capture.cause : null, capture ? cursors.map((at_s) => this.shown(at_s)) : [], selected);
      if (capture) strip.setTimes(this.shown(this.from_s), this.shown(this.to_s), `time from the ${capture.cause}, ms`);
    }
    if (!capture) return;
    ["cursor-a", "cursor-b"].forEach((id, index) => byId(id).setAttribute("aria-pressed", index === selected));
    setText("cursor-next", `The next ${matchMedia("(pointer: coarse)").matches ? "tap" : "click"} places ${"AB"[this.next]}`);
  }

  showCursors([a, b]) {
    const apart = Object.fromEntries(Object.keys(a).map((key) => [key, a[key] === null || b[key] === null ? null : b[key] - a[key]]));
    const row = (name, time_s, sample) => {
      const values = Object.entries(COLUMNS).map(([key, unit]) => si(sample[key] && Number(sample[key].toFixed(12)), unit, key === "position_m" ? 8 : 4));
      const cells = [name, si(Number(time_s.toFixed(9)), "s", 8), ...values];
      const line = document.createElement("tr");
      line.append(...cells.map((text) => element("td", text)));
      line.classList.toggle("selected", name === "AB"[this.selected]);
      return line;
    };
    const from = ({ time_s }) => time_s - this.capture.at_s;
    byId("cursor-rows").replaceChildren(row("A", from(a), a), row("B", from(b), b), row("B − A", apart.time_s, apart));
    setText("cursor-rate", apart.time_s ? `1/Δt = ${Number((1 / Math.abs(apart.time_s)).toPrecision(4))} Hz` : "");
  }
}
