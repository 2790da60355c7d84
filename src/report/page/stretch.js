// The scale from values to colours: linear, asinh or logarithmic. It is one choice for all intensities and spreads.

/** The softening of the asinh scale, and whether the values are so dark that they need it. @param {Float64Array} values */
function darkness(values) {
  const sorted = values.filter(Number.isFinite).sort();
  const [low, high] = rangeOf(sorted);
  const share = (rank) => ((sorted[Math.floor(rank * sorted.length)] ?? high) - low) / (high - low);
  return { softening: Math.min(0.02, Math.max(1e-4, share(0.9))), isDark: share(0.97) < 0.1 };
}

/** Its `softening` is a share of a picture's range, and serves all intensities. */
const STRETCH = darkness(LAYERS.mean.values);
STRETCH.kind = STRETCH.isDark ? "asinh" : "linear";

/**
 * Takes values to shares of the colour map. A logarithm shows four decades at most, and needs a positive value.
 * @param {MapStyle} style
 * @returns {{kind: string, share: (value: number) => number}}
 */
function stretchOf({ palette, range: [low, high], softening = STRETCH.softening }) {
  const applies = (palette === "intensity" || palette === "spread") && (STRETCH.kind !== "log" || high > 0);
  const kind = applies ? STRETCH.kind : "linear";
  const [origin, floor] = [high > 0 ? Math.max(low, 0) : low, Math.max(low, 1e-4 * high)];
  const scaled = {
    linear: (value) => value,
    asinh: (value) => Math.asinh((value - origin) / (softening * (high - low))),
    log: (value) => Math.log(Math.max(value, floor / 2)),
  }[kind];
  const [from, to] = [scaled(kind === "log" ? floor : low), scaled(high)];
  return { kind, share: (value) => (scaled(value) - from) / (to - from) };
}

/** Round values with their labels and places. @param {MapStyle} style */
function scaleTicks(style) {
  const [{ kind, share }, [low, high]] = [stretchOf(style), style.range];
  const crowded = ticks(style.range, 6).some(({ label }) => label.length > 6);
  const even = ticks(style.range, crowded ? 4 : 6);
  const top = Math.floor(Math.log10(Math.max(Math.abs(low), Math.abs(high))));
  const powers = [0, ...[1, -1, 3].flatMap((factor) => times(6, (down) => factor * 10 ** (top - down)))]
    .map((value) => ({ value, label: show(value * (1 + 1e-15), 1) }));
  const marks = [];
  for (const { value, label } of kind === "linear" ? even : [...powers, ...even]) {
    const place = share(value);
    const fits = place >= 0 && place <= 1 && marks.every((mark) => Math.abs(mark.place - place) > (crowded ? 0.2 : 0.13));
    if (kind === "linear" || fits) marks.push({ label, place });
  }
  return marks;
}

/** @param {() => void} repaint */
function stretchChooser(repaint) {
  const select = html("select", { id: "stretch" }, ["linear", "asinh", "log"].map((kind) => html("option", {}, kind)));
  select.value = STRETCH.kind;
  select.addEventListener("change", () => {
    STRETCH.kind = select.value;
    repaint();
  });
  return html("label", {}, "scale", select);
}
