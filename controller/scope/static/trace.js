// The window of min/max buckets that the server sends a few at a time.

export class Trace {
  constructor(window_s) {
    this.window_s = window_s;
    this.buckets = [];
  }

  // The last bucket may have been sent before it was full.
  get since() {
    return this.buckets.at(-1)?.number ?? 0;
  }

  // Returns whether anything has changed.
  add(part) {
    const before = JSON.stringify(this.buckets.at(-1));
    const channels = Object.keys(part).filter((key) => key !== "number" && Array.isArray(part[key]));
    const fresh = part.number.map((number, index) => ({
      number,
      ...Object.fromEntries(channels.map((name) => [name, part[name].map((ends) => ends[index])])),
    }));
    const all = [...this.buckets.filter(({ number }) => number < part.first), ...fresh];
    const oldest = (all.at(-1)?.number ?? 0) - this.window_s / part.width_s;
    this.buckets = all.filter(({ number }) => number >= oldest);
    this.width_s = part.width_s;
    return JSON.stringify(this.buckets.at(-1)) !== before;
  }

  // Time 0 is now.
  outline(name) {
    const edge = (side) => this.buckets.map((bucket) => bucket[name][side]);
    return outlineOf(this.buckets.map(({ number }) => (number - this.since) * this.width_s), edge(0), edge(1));
  }
}

// The outline of the band that a signal fills: along its top and back, apart for each unbroken part.
export function outlineOf(times, least, greatest) {
  const x = [], y = [];
  for (let first = 0, end = 0; first < times.length; first = end + 1) {
    for (end = first; end < times.length && least[end] !== null; ) end += 1;
    if (end === first) continue;
    const along = times.slice(first, end);
    if (x.length) x.push(NaN), y.push(NaN);
    x.push(...along, ...[...along].reverse());
    y.push(...greatest.slice(first, end), ...least.slice(first, end).reverse());
  }
  return { x, y };
}
