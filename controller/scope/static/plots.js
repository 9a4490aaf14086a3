// The plots, drawn by BokehJS. The controls do not wait for this file: it announces itself.

import { prefixFor, si } from "./format.js";

const style = getComputedStyle(document.documentElement);
const colours = new Map(); // Each look at the style would make the browser work it out again.
const colour = (name) => colours.get(name) ?? colours.set(name, style.getPropertyValue(`--${name}`).trim()).get(name);
const FONT = "system-ui, sans-serif";

class Plot {
  constructor(id, { xLabel = null, left = 92, named, ...options } = {}) {
    this.figure = Bokeh.Plotting.figure({
      sizing_mode: "stretch_both", tools: [], toolbar_location: null, context_menu: null,
      x_range: new Bokeh.Range1d({ start: 0, end: 1 }),
      y_range: new Bokeh.Range1d({ start: 0, end: 1 }),
      min_border_left: left, min_border_right: 12, min_border_top: 6, min_border_bottom: 4,
      outline_line_color: colour("line"), ...options,
    });
    [this.xAxis] = this.figure.xaxes;
    [this.yAxis] = this.figure.yaxes;
    for (const axis of [this.xAxis, this.yAxis]) {
      axis.setv({
        axis_line_color: null, major_tick_line_color: null, minor_tick_line_color: null,
        major_tick_out: 0, minor_tick_out: 0, axis_label_standoff: 3, axis_label_text_font_style: "normal",
        axis_label_text_font: FONT, axis_label_text_font_size: "12px", axis_label_text_color: colour("soft"),
        major_label_text_font: FONT, major_label_text_font_size: "11px", major_label_text_color: colour("soft"),
      });
    }
    for (const grid of [...this.figure.xgrids, ...this.figure.ygrids]) grid.grid_line_color = colour("page");
    this.xAxis.axis_label = xLabel;
    this.yAxis.ticker.desired_num_ticks = 4;
    this.yAxis.formatter.use_scientific = false;
    this.id = id;
  }

  add(glyph, columns, look) {
    const source = new Bokeh.ColumnDataSource({
      data: Object.fromEntries(Object.values(columns).map((name) => [name, []])),
    });
    const fields = Object.entries(columns).map(([key, field]) => [key, { field }]);
    this.figure[glyph]({ ...Object.fromEntries(fields), source, ...look });
    return source;
  }

  // For an axis whose values are logarithms.
  name(axis, names) {
    axis.ticker = new Bokeh.FixedTicker({ ticks: names.map(([tick]) => tick) });
    axis.major_label_overrides = new Map(names);
    for (const grid of axis === this.xAxis ? this.figure.xgrids : this.figure.ygrids) grid.ticker = axis.ticker;
  }

  async show() {
    this.view = await Bokeh.Plotting.show(this.figure, `#${this.id}`);
  }
}

// A strip chart whose scale changes only when the signal leaves it, or shrinks well inside it.
class Strip extends Plot {
  constructor(id, title, unit, channels, options) {
    super(id, options);
    Object.assign(this, { title, unit, low: 0, high: 0, leastSpan: 1e-3, channels: Object.keys(channels) });
    this.xAxis.visible = Boolean(options?.xLabel);
    this.xAxis.formatter.use_scientific = false;
    this.yAxis.ticker.desired_num_ticks = 3;
    this.yAxis.setv({ axis_label: title, axis_label_text_align: "center" });
    const tints = Object.values(channels).map(colour);
    this.lines = tints.map((color) => this.add("patch", { x: "x", y: "y" }, { color, fill_alpha: 0.45, line_width: 1 }));
    this.dots = this.add("scatter", { x: "x", y: "y" }, { color: tints.at(-1), size: 4 });
    this.level = this.rule("width", "caution", "dashed");
    this.marker = this.rule("height", "bad", "solid");
    this.cursors = ["A", "B"].map((name) => this.rule("height", "text", "dashed", options?.named && name));
    this.event = options?.named && this.tag("", "bad", 30);
  }

  rule(dimension, tint, line_dash, name) {
    const rule = new Bokeh.Span({ dimension, line_color: colour(tint), line_dash, line_width: 1, location: 0, visible: false });
    this.figure.add_layout(rule);
    return { rule, tag: name && this.tag(name, tint, 30) };
  }

  tag(text, tint, y) {
    const tag = new Bokeh.Label({
      text, x: 0, y, y_units: "screen", x_offset: 3, visible: false, text_color: colour(tint),
      text_font: FONT, text_font_size: "12px", text_font_style: "bold",
    });
    this.figure.add_layout(tag);
    return tag;
  }

  // `cause` names the event at time 0, if there is one.
  mark(cause, cursors, selected) {
    const tint = colour(cause === "trip" ? "bad" : "caution");
    this.marker.rule.setv({ visible: Boolean(cause), line_color: tint });
    this.event?.setv({ visible: Boolean(cause), text: cause ?? "", text_color: tint, text_align: "right", x_offset: -4 });
    this.cursors.forEach(({ rule, tag }, index) => {
      const visible = index in cursors, location = cursors[index] ?? 0;
      rule.setv({ visible, location, line_color: colour(index === selected ? "position" : "text"), line_width: index === selected ? 2 : 1 });
      tag?.setv({ visible, x: location, text_color: rule.line_color });
    });
  }

  setTimes(start, end, label) {
    this.figure.x_range.setv({ start, end });
    this.xAxis.axis_label = label;
  }

  // Where the data is drawn, on the page.
  frame() {
    const { left, width } = this.view.frame.bbox;
    return { left: this.view.el.getBoundingClientRect().left + left, width };
  }

  rescale() {
    this.scale = null;
  }

  draw(outlineOf, dotted = false, trigger = null) {
    const lines = this.channels.map(outlineOf), values = lines.flatMap(({ y }) => y).filter(Number.isFinite);
    if (values.length) this.fit(Math.min(...values), Math.max(...values));
    const data = lines.map(({ x, y }) => ({ x, y: y.map((value) => this.shown(value)) }));
    data.forEach((columns, index) => (this.lines[index].data = columns));
    if (dotted || this.dots.data.x.length) this.dots.data = dotted ? { ...data.at(-1) } : { x: [], y: [] };
    const armed = Boolean(this.scale) && this.channels.includes(trigger?.channel);
    this.level.rule.setv({ visible: armed, location: armed ? this.shown(trigger.level) : 0 });
  }

  fit(low, high) {
    const span = Math.max(high - low, this.leastSpan), middle = (low + high) / 2;
    if (this.scale && low >= this.low && high <= this.high && this.high - this.low <= 2.5 * span) return;
    [this.low, this.high] = [middle - 0.65 * span, middle + 0.65 * span];
    // Far from zero, the ticks would need ten digits: count from a round place nearby.
    const round = 10 ** Math.ceil(Math.log10(span));
    this.origin = Math.abs(middle) > 100 * span && !this.isPlain ? Math.round(middle / round) * round : 0;
    const [scale, prefix] = this.isPlain ? [1, ""] : prefixFor(Math.abs(middle - this.origin) + span / 2);
    const from = this.origin ? ` from ${si(this.origin, this.unit, 9)}` : "";
    this.scale = scale;
    this.yAxis.axis_label = `${this.title}\n${prefix}${this.unit}${from}`;
    this.figure.y_range.setv({ start: this.shown(this.low), end: this.shown(this.high) });
  }

  shown(value) {
    return (value - this.origin) / this.scale;
  }
}

class Steps extends Plot {
  constructor() {
    super("step-plot", { xLabel: "time from the step, ms", left: 48 });
    this.yAxis.axis_label = "% of the step";
    const sides = { left: "left", right: "right", bottom: "bottom", top: "top" };
    this.band = this.add("quad", sides, { fill_color: colour("good"), fill_alpha: 0.12, line_color: null });
    this.curves = this.add("multi_line", { xs: "xs", ys: "ys", line_color: "tint", line_width: "width" });
    this.marks = this.add("scatter", { x: "x", y: "y", line_color: "tint" }, { size: 7, fill_color: "white", line_width: 2 });
    this.figure.x_range.setv({ start: 0, end: 200 });
    this.figure.y_range.setv({ start: -5, end: 112 });
  }

  draw(steps, tintOf, closeUp) {
    if (!steps.length) {
      for (const source of [this.band, this.curves, this.marks]) source.clear();
      return;
    }
    const band = steps.at(-1).metrics.criterion_percent;
    const seen_s = ({ metrics, time_s }) => Math.min(2 * metrics.settling_time_s || Infinity, time_s.at(-1));
    const end = 1e3 * Math.max(...steps.map(seen_s)), all = steps.flatMap(({ percent }) => percent);
    const settled = steps.filter(({ metrics }) => metrics.settling_time_s !== null);
    const entry = ({ metrics, time_s, percent }) => {
      const before = percent[time_s.findLastIndex((time) => time <= metrics.settling_time_s)];
      return 100 + Math.sign(before - 100) * metrics.criterion_percent;
    };
    this.band.data = { left: [-end], right: [end], bottom: [100 - band], top: [100 + band] };
    this.curves.data = {
      xs: steps.map(({ time_s }) => time_s.map((time) => 1e3 * time)),
      ys: steps.map(({ percent }) => percent),
      tint: steps.map(tintOf),
      width: steps.map((step) => (step === steps.at(-1) ? 2.5 : 1.2)),
    };
    this.marks.data = {
      x: settled.map(({ metrics }) => 1e3 * metrics.settling_time_s), y: settled.map(entry), tint: settled.map(tintOf),
    };
    this.figure.x_range.setv({ start: -0.04 * end, end });
    this.figure.y_range.setv(closeUp
      ? { start: 100 - 2.5 * band, end: 100 + 2.5 * band }
      : { start: Math.min(0, ...all) - 5, end: Math.max(100 + band, ...all) + 5 });
  }
}

// Both axes are logarithmic, so that one late cycle in millions shows.
class Lateness extends Plot {
  constructor() {
    super("timing-plot", { left: 48 });
    this.name(this.xAxis, [1, 2, 3, 4, 5, 6, 7].map((power) => [power, si(10 ** power * 1e-9, "s")]));
    this.name(this.yAxis, [[0, "1"], [3, "1 k"], [6, "1 M"], [9, "1 G"]]);
    this.yAxis.axis_label = "cycles";
    this.figure.x_range.setv({ start: 0.8, end: 8.2 });
    const columns = { left: "left", right: "right", top: "top", fill_color: "tint" };
    this.bars = this.add("quad", columns, { bottom: -0.6, line_color: "white" });
  }

  draw(counts, period_ns) {
    const bins = Object.entries(counts).filter(([, count]) => count).map(([from, count]) => [Number(from) || 8, count]);
    const top = bins.map(([, count]) => Math.log10(count));
    this.bars.data = {
      left: bins.map(([from]) => Math.log10(from)), right: bins.map(([from]) => Math.log10(2 * from)), top,
      tint: bins.map(([from]) => colour(from >= period_ns ? "error" : "position")),
    };
    this.figure.y_range.setv({ start: -0.6, end: Math.max(6, ...top.map(Math.ceil)) + 0.6 });
  }
}

class Spectrum extends Plot {
  constructor() {
    super("spectrum-plot", { left: 56 });
    const hertz = (power) => (power < 3 ? `${10 ** power} Hz` : `${10 ** (power - 3)} kHz`);
    const metres = (power) => (power < -9 ? `${Number((10 ** (power + 12)).toPrecision(1))} pm` : si(10 ** power, "m"));
    this.name(this.xAxis, [-1, 0, 1, 2, 3, 4, 5, 6].map((power) => [power, hertz(power)]));
    this.name(this.yAxis, Array.from({ length: 15 }, (_, index) => [index - 15, metres(index - 15)]));
    this.xAxis.visible = this.yAxis.visible = false;
    this.line = this.add("line", { x: "x", y: "y" }, { line_color: colour("error") });
  }

  draw({ frequency_hz, amplitude_m }) {
    const x = frequency_hz.map(Math.log10), y = amplitude_m.map((value) => Math.log10(Math.max(value, 1e-15)));
    this.line.data = { x, y };
    this.xAxis.visible = this.yAxis.visible = x.length > 0;
    if (!x.length) return;
    const top = Math.ceil(Math.max(...y, -11));
    this.figure.x_range.setv({ start: x[0], end: x.at(-1) });
    this.figure.y_range.setv({ start: top - 4.5, end: top + 0.3 });
  }
}

const strips = [
  new Strip("position-plot", "position", "m", { reference_m: "reference", position_m: "position" }, { named: true }),
  new Strip("speed-plot", "speed", "m/s", { speed_m_s: "speed" }),
  new Strip("error-plot", "error", "m", { error_m: "error" }),
  new Strip("output-plot", "output", "V", { output_v: "output" }, { xLabel: "time, s" }),
];

// A strip for each recorded sensor, above the last one, which carries the time.
async function showSensors(sensors) {
  const last = document.getElementById("output-plot");
  for (const [index, { name, channel, unit, resolution }] of sensors.entries()) {
    const id = `sensor-plot-${index}`;
    if (document.getElementById(id)) continue;
    last.before(Object.assign(document.createElement("div"), { id, className: "plot", inert: true }));
    last.parentElement.style.setProperty("--strips", 3 + index);
    const strip = new Strip(id, name, unit, { [channel]: "good" });
    Object.assign(strip, { isSensor: true, isPlain: unit !== "m", leastSpan: 20 * resolution });
    await strip.show();
    strips.push(strip);
  }
}

const others = { steps: new Steps(), lateness: new Lateness(), spectrum: new Spectrum() };
await Promise.all([...strips, ...Object.values(others)].map((plot) => plot.show()));
document.dispatchEvent(new CustomEvent("plots-ready", { detail: { strips, showSensors, ...others } }));
