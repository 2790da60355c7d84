// Charts as SVG, which prints sharply.

/**
 * @typedef {object} Mark
 * @property {"line" | "dots" | "band" | "bars" | "level" | "edge"} kind A level is a rule at `y[0]`, an edge at `x[0]`.
 * @property {number[]} [x] For bars, their edges.
 * @property {(number | null)[]} [y]
 * @property {number[]} [base] The lower side of a band or of bars.
 * @property {string} colour
 * @property {string} [label] Puts the mark in the legend.
 * @property {boolean} [dashed]
 * @property {number} [weight]
 *
 * @typedef {object} Chart
 * @property {Mark[]} marks
 * @property {string} xLabel
 * @property {string} [yLabel]
 * @property {Range} [x]
 * @property {Range} [y]
 * @property {{value: number, label: string}[]} [xTicks]
 * @property {{value: number, label: string}[]} [yTicks]
 * @property {boolean} [whole] Whether x takes only whole numbers.
 * @property {number} [width]
 * @property {number} [height]
 */

const FULL_WIDTH = 1112;

/** @param {Mark} mark @param {(x: number) => string} across @param {(y: number) => string} up @param {Range} xs @param {Range} ys */
function outline({ kind, x, y, base }, across, up, xs, ys) {
  if (kind === "level") return `M${across(xs[0])},${up(y[0])}H${across(xs[1])}`;
  if (kind === "edge") return `M${across(x[0])},${up(ys[0])}V${up(ys[1])}`;
  /** Stretches of defined values. */
  const runs = [[]];
  y.forEach((value, at) => (Number.isFinite(value) ? runs.at(-1).push(at) : runs.push([])));
  const points = (run, values) => run.map((at) => `${across(x[at])},${up(values[at])}`).join("L");
  const path = {
    line: (run) => `M${points(run, y)}h0`,
    dots: (run) => run.map((at) => `M${points([at], y)}h0`).join(""),
    band: (run) => `M${points(run, y)}L${points([...run].reverse(), base)}Z`,
    bars: (run) => run.map((at) => `M${across(x[at])},${up(base?.[at] ?? 0)}V${up(y[at])}H${across(x[at + 1])}V${up(base?.[at] ?? 0)}Z`).join(""),
  }[kind];
  return runs.filter((run) => run.length).map(path).join("");
}

/** @param {Range} range @returns {Range} */
const padded = ([low, high]) => [low === 0 ? 0 : low - 0.05 * (high - low), high + 0.05 * (high - low)];

/** The drawing, its legend, and the x under a pointer. @param {Chart} chart */
function plot({ marks, xLabel, yLabel, width = 356, height = 200, ...axes }) {
  const xs = axes.x ?? rangeOf(...marks.map((mark) => mark.x ?? []));
  const ys = axes.y ?? padded(rangeOf(...marks.flatMap((mark) => [mark.y ?? [], mark.base ?? (mark.kind === "bars" ? [0] : [])])));
  const yTicks = axes.yTicks ?? ticks(ys, height > 200 ? 7 : 5);
  const left = Math.max(40, 10 + 6.8 * Math.max(0, ...yTicks.map(({ label }) => label.length))) + (yLabel ? 12 : 0);
  const [right, top, bottom] = [width - 14, 6, height - 36];
  const across = (x) => (left + ((x - xs[0]) / (xs[1] - xs[0])) * (right - left)).toFixed(1);
  const up = (y) => (bottom - ((y - ys[0]) / (ys[1] - ys[0])) * (bottom - top)).toFixed(1);
  const draw = (mark) => {
    const d = outline(mark, across, up, xs, ys);
    if (mark.kind === "band" || mark.kind === "bars") return svg("path", { d, fill: mark.colour });
    return svg("path", {
      d, fill: "none", stroke: mark.colour, "stroke-width": mark.weight ?? (mark.kind === "dots" ? 4 : 1.4),
      "stroke-linecap": "round", "stroke-linejoin": "round", "stroke-dasharray": mark.dashed ? "4 4" : "none",
    });
  };
  const inner = `${left - 4} ${top - 4} ${right - left + 8} ${bottom - top + 8}`;
  const drawing = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img" },
    yTicks.map(({ value, label }) => [
      svg("path", { d: `M${left},${up(value)}H${right}`, stroke: "#e8ebf0" }),
      svg("text", { x: left - 6, y: +up(value) + 4, "text-anchor": "end" }, label),
    ]),
    (axes.xTicks ?? ticks(xs, Math.max(3, Math.round((right - left) / 52)), axes.whole ? 1 : 0)).map(({ value, label }) => [
      svg("path", { d: `M${across(value)},${bottom}v4`, stroke: GREY }),
      svg("text", { x: across(value), y: bottom + 16, "text-anchor": "middle" }, label),
    ]),
    // A nested drawing clips what lies outside the axes.
    svg("svg", { x: left - 4, y: top - 4, width: right - left + 8, height: bottom - top + 8, viewBox: inner }, marks.map(draw)),
    svg("path", { d: `M${left},${bottom}H${right}`, stroke: GREY }),
    svg("text", { x: (left + right) / 2, y: height - 4, "text-anchor": "middle" }, xLabel),
    yLabel && svg("text", { transform: `translate(10 ${(top + bottom) / 2}) rotate(-90)`, "text-anchor": "middle" }, yLabel));
  const named = marks.filter((mark) => mark.label);
  const legend = html("div", { class: "legend" }, named.map((mark) => html("span", {}, swatch(mark.colour), mark.label)));
  /** @param {MouseEvent} event @returns {number} From 0 at the left of the axes to 1 at their right. */
  const shareAt = (event) => {
    const box = drawing.getBoundingClientRect();
    return (((event.clientX - box.left) / box.width) * width - left) / (right - left);
  };
  return { nodes: [drawing, legend], shareAt };
}

/** @param {string} title @param {Child} [detail] */
const caption = (title, detail) => html("figcaption", {}, title, " ", html("small", {}, detail));

/** @param {string} title @param {Chart} chart @param {string} [detail] */
const chartFigure = (title, chart, detail) => html("figure", {}, caption(title, detail), plot(chart).nodes);

/** @param {{low: number, high: number, counts: number[]}} histogram @param {number} [factor] @returns {Mark} */
function histogramBars({ low, high, counts }, factor = 1) {
  const x = times(counts.length + 1, (at) => low + ((high - low) * at) / counts.length);
  return { kind: "bars", x, y: counts.map((count) => count * factor), colour: "#7db5d8" };
}

/**
 * A point and an interval in each row.
 * @param {string} title @param {{name: string, mean: number, lower: number, upper: number, truth?: number}[]} rows
 * @param {number | null} mark Where to draw a rule. @param {number} width
 */
function forest(title, rows, mark, width) {
  const ends = rows.flatMap((row) => [row.lower, row.mean, row.upper, row.truth]);
  const [low, high] = rangeOf(ends, [mark]);
  const heights = rows.map((_, at) => -at);
  const short = (name) => ([...name].length > width / 13 ? `${[...name].slice(0, width / 13 - 1).join("")}…` : name);
  const hasTruth = rows.some((row) => Number.isFinite(row.truth));
  const marks = [
    mark !== null && { kind: "edge", x: [mark], colour: GREY, dashed: true },
    ...rows.filter((row) => Number.isFinite(row.lower))
      .map((row) => ({ kind: "line", x: [row.lower, row.upper], y: times(2, () => -rows.indexOf(row)), colour: "#7db5d8", weight: 3.5 })),
    { kind: "dots", x: rows.map((row) => row.mean), y: heights, colour: BLUE, weight: 7 },
    hasTruth && { kind: "dots", x: rows.map((row) => row.truth), y: heights, colour: RED, label: "truth" },
  ].filter((each) => each);
  return chartFigure(title, {
    marks, width, height: 50 + 22 * rows.length, xLabel: `mean and ${LEVEL} interval`,
    x: [low - 0.04 * (high - low), high + 0.04 * (high - low)], y: [0.4 - rows.length, 0.6],
    yTicks: rows.map((row, at) => ({ value: -at, label: short(row.name) })),
  });
}
