// SI values as people read them.

const PREFIXES = [[1, ""], [1e-3, "m"], [1e-6, "µ"], [1e-9, "n"]];

export function prefixFor(size) {
  return PREFIXES.find(([scale]) => Math.abs(size) >= scale * 0.9995) ?? PREFIXES.at(-1);
}

export function si(value, unit, digits = 3) {
  if (value === null || value === undefined) return "–";
  if (value === 0) return `0 ${unit === "m" ? "n" : ""}${unit}`;
  const [scale, prefix] = prefixFor(value);
  return `${minus(Number((value / scale).toPrecision(digits)))} ${prefix}${unit}`;
}

// In one unit, down to one count, so that the digits stay in their places.
export function millimetres(value_m, resolution_m) {
  const decimals = Math.min(Math.max(Math.ceil(-Math.log10(resolution_m * 1e3) - 1e-9), 0), 9);
  const digits = Math.abs(value_m * 1e3).toFixed(decimals).replace(/(\.\d{3})(?=\d)/, "$1\u202f");
  return `${value_m < -resolution_m / 2 ? "−" : "+"}${digits} mm`;
}

function minus(number) {
  return String(number).replace("-", "−");
}
