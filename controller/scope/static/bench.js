// The live plots as an instrument: frozen, they zoom and pan, and carry two cursors.

import { si } from "./format.js";
import { byId, element, setText } from "./panels.js";
import { outlineOf } from "./trace.js";

const CAUSES = { freeze: "Frozen", trigger: "Frozen at the trigger", trip: "Frozen at the trip" };
const COLUMNS = { position_m: "m", speed_m_s: "m/s", error_m: "m", output_v: "V" };
const FEWEST_SAMPLES = 6;
const TRIP_VIEW_S = 0.5;
const GRIP_PX = 7;

export class Bench {
  // `get(route, query)` asks the server.
  constructor(get) {
    Object.assign(this, { get, capture: null, strips: [], cursors: [], rate_hz: 1 });
    const plots = byId("strips");
    plots.addEventListener("wheel", (event) => this.onWheel(event), { passive: false });
    plots.addEventListener("pointerdown", (event) => this.onPress(event));
    plots.addEventListener("pointermove", (event) => this.onMove(event));
    plots.addEventListener("pointerup", (event) => this.onRelease(event));
    plots.addEventListener("pointercancel", () => (this.drag = null));
    plots.addEventListener("keydown", (event) => this.onKey(event));
    byId("zoom-in").addEventListener("click", () => this.zoom(0.4));
    byId("zoom-out").addEventListener("click", () => this.zoom(2.5));
  }

  get span_s() {
    return this.to_s - this.from_s;
  }

  // The server holds the capture, so it outlives a reload and every tab shows the same one.
  follow(capture, window_s) {
    const old = this.capture;
    if (capture?.number === old?.number && capture?.to_s === old?.to_s) return;
    this.capture = capture;
    byId("live").classList.toggle("frozen", Boolean(capture));
    setText("live-title", capture ? CAUSES[capture.cause] : "Live");
    setText("pause", capture ? "Run" : "Freeze");
    setText("save-run", capture ? "Save frozen" : "Save run");
    for (const strip of this.strips) strip.rescale();
    if (!capture) return this.mark();
    if (capture.number !== old?.number) {
      this.showWindow(capture.cause === "trip" ? Math.min(window_s, TRIP_VIEW_S) : window_s);
      this.cursors = [0.4, 0.6].map((share) => this.from_s + share * this.span_s);
      this.active = 0;
    }
    this.refresh();
  }

  showWindow(window_s) {
    const from_s = this.capture.at_s - this.capture.before * window_s;
    this.show(from_s, window_s);
  }

  show(from_s, span_s) {
    const { capture } = this, whole_s = capture.to_s - capture.from_s;
    span_s = Math.max(Math.min(span_s, whole_s), FEWEST_SAMPLES / this.rate_hz);
    // A trip may be the last thing recorded, and its marker must not hide in the frame.
    const last_s = Math.max(capture.to_s, capture.at_s) + (capture.cause === "freeze" ? 0 : 0.02 * span_s);
    this.from_s = Math.min(Math.max(from_s, capture.from_s), last_s - span_s);
    this.to_s = this.from_s + span_s;
    this.refresh();
  }

  // About the given moment; else about the cursor that was moved last, if it is in sight.
  zoom(factor, about_s) {
    about_s ??= [this.cursors[this.active], this.capture.at_s].find((at_s) => this.sees(at_s)) ?? this.from_s + this.span_s / 2;
    const span_s = Math.max(this.span_s * factor, FEWEST_SAMPLES / this.rate_hz);
    this.show(about_s - (about_s - this.from_s) * (span_s / this.span_s), span_s);
  }

  sees(time_s) {
    return this.from_s <= time_s && time_s <= this.to_s;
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
      const view = await this.get("view", { from_s, to_s, a_s, b_s }).catch(() => null);
      if (view && view.number === this.capture?.number) this.draw(view);
    }
    this.asking = false;
  }

  draw(view) {
    const x = view.time_s.map((time_s) => this.shown(time_s));
    const outline = (name) => outlineOf(x, ...view[name]);
    for (const strip of this.strips) strip.draw(outline, view.single && x.length <= 150);
    if (!this.outdated && !this.drag) this.cursors = view.cursors.map(({ time_s }) => time_s);
    this.mark();
    this.showCursors(view.cursors);
  }

  // Milliseconds from the event.
  shown(time_s) {
    return 1e3 * (time_s - this.capture.at_s);
  }

  mark() {
    const { capture } = this;
    for (const strip of this.strips) {
      strip.mark(capture && capture.cause !== "freeze" ? capture.cause : null, capture ? this.cursors.map((at_s) => this.shown(at_s)) : []);
      if (capture) strip.setTimes(this.shown(this.from_s), this.shown(this.to_s), `time from the ${capture.cause}, ms`);
    }
  }

  showCursors([a, b]) {
    const apart = Object.fromEntries(Object.keys(a).map((key) => [key, a[key] === null || b[key] === null ? null : b[key] - a[key]]));
    const row = (name, time_s, sample) => {
      const values = Object.entries(COLUMNS).map(([key, unit]) => si(sample[key] && Number(sample[key].toFixed(12)), unit, key === "position_m" ? 9 : 4));
      const cells = [name, si(Number(time_s.toFixed(9)), "s", 8), ...values];
      const line = document.createElement("tr");
      line.append(...cells.map((text) => element("td", text)));
      return line;
    };
    const from = ({ time_s }) => time_s - this.capture.at_s;
    byId("cursor-rows").replaceChildren(row("A", from(a), a), row("B", from(b), b), row("B − A", apart.time_s, apart));
    setText("cursor-rate", apart.time_s ? `1/Δt = ${Number((1 / Math.abs(apart.time_s)).toPrecision(4))} Hz` : "");
  }

  timeAt({ clientX }) {
    const { left, width } = this.strips[0].frame();
    this.pixel_s = this.span_s / width;
    return this.from_s + (clientX - left) * this.pixel_s;
  }

  nearest(time_s) {
    return Number(Math.abs(this.cursors[1] - time_s) < Math.abs(this.cursors[0] - time_s));
  }

  gripped(time_s) {
    const index = this.nearest(time_s);
    return Math.abs(this.cursors[index] - time_s) < GRIP_PX * this.pixel_s ? index : null;
  }

  place(index, time_s) {
    this.active = index;
    this.cursors[index] = Math.min(Math.max(time_s, this.from_s), this.to_s);
    this.refresh();
  }

  get ready() {
    return this.capture && this.strips.length;
  }

  onWheel(event) {
    if (!this.ready) return;
    event.preventDefault();
    const notches = event.deltaY / (event.deltaMode ? 3 : 100);
    this.zoom(1.4 ** Math.max(Math.min(notches, 5), -5), this.timeAt(event));
  }

  onPress(event) {
    if (!this.ready || event.button) return;
    byId("strips").setPointerCapture(event.pointerId);
    this.drag = { x: event.clientX, from_s: this.from_s, cursor: this.gripped(this.timeAt(event)), moved: false };
  }

  onMove(event) {
    if (!this.ready) return;
    const { drag } = this, time_s = this.timeAt(event);
    if (!drag) return byId("strips").classList.toggle("gripping", this.gripped(time_s) !== null);
    drag.moved ||= Math.abs(event.clientX - drag.x) > 3;
    if (drag.cursor !== null) this.place(drag.cursor, time_s);
    else if (drag.moved) this.show(drag.from_s - (event.clientX - drag.x) * this.pixel_s, this.span_s);
  }

  onRelease(event) {
    const { drag } = this;
    this.drag = null;
    if (!drag || !this.ready) return;
    const time_s = this.timeAt(event), unseen = this.cursors.findIndex((at_s) => !this.sees(at_s));
    if (!drag.moved) this.place(drag.cursor ?? (unseen < 0 ? this.nearest(time_s) : unseen), time_s);
    if (this.cursors[0] > this.cursors[1]) { // A is the earlier one.
      this.cursors.reverse();
      this.active = 1 - this.active;
    }
    this.refresh();
  }

  onKey(event) {
    if (!this.ready || event.ctrlKey || event.altKey || event.metaKey) return;
    const way = { ArrowLeft: -1, ArrowRight: 1 }[event.key], key = event.key.toLowerCase();
    if (way && event.shiftKey) this.show(this.from_s + 0.2 * way * this.span_s, this.span_s);
    else if (way) this.place(this.active, this.cursors[this.active] + way * Math.max(1 / this.rate_hz, this.span_s / 500));
    else if (key === "+" || key === "-") this.zoom(key === "+" ? 0.4 : 2.5);
    else if (key === "a" || key === "b") this.active = Number(key === "b");
    else return;
    event.preventDefault();
  }
}
