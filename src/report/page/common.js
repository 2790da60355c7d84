// The page's data, and helpers for elements and numbers.

/** @typedef {[number, number]} Range */
/** @typedef {Node | string | false | null | undefined} Child */

const DATA = JSON.parse(document.getElementById("data").textContent);
const SUMMARY = DATA.summary;
/** What a streamed run rests on. It is undefined for one that stores its draws. */
const STREAMED = SUMMARY.streamed;
const CONFIG = SUMMARY.config;
const MODEL = DATA.model;
const LEVEL = `${+(100 * CONFIG.run.level).toFixed(4)}%`;
/** Told apart with any kind of colour vision. */
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7a6fd0", "#8c8c2b"];
const [BLUE, PALE_BLUE, GREY, INK, RED] = ["#0072b2", "#b9d9ec", "#8a93a1", "#1c2330", "#c4451c"];

/** @param {number} number @returns {string} */
const colourOf = (number) => COLOURS[number % COLOURS.length];

/** @param {string} base64 @returns {Uint8Array} */
function decode(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return bytes;
}

/**
 * Strings among the children become text, never markup.
 * @template {Element} E
 * @param {E} node @param {Record<string, string | number>} attributes @param {(Child | Child[])[]} children
 * @returns {E}
 */
function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  node.append(...children.flat(2).filter((child) => child));
  return node;
}

/** @type {(tag: string, attributes?: Record<string, string | number>, ...children: (Child | Child[])[]) => HTMLElement} */
const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
/** @type {(tag: string, attributes?: Record<string, string | number>, ...children: (Child | Child[])[]) => SVGElement} */
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @param {...(Child | Child[])} children */
const paragraph = (...children) => html("p", {}, ...children);
/** @param {...(Child | Child[])} children */
const note = (...children) => html("p", { class: "note" }, ...children);
/** @param {string} colour */
const swatch = (colour) => html("span", { class: "swatch", style: `background:${colour}` });
/** @param {number} columns @param {...(Child | Child[])} figures */
const grid = (columns, ...figures) => html("div", { class: "grid", style: `--columns:${columns}` }, ...figures);
/** @param {string} text */
const withCode = (text) => text.split("`").map((part, at) => (at % 2 ? html("code", {}, part) : part));

/** @param {string} label @param {() => void} act */
function button(label, act) {
  const node = html("button", { type: "button" }, label);
  node.addEventListener("click", act);
  return node;
}

/** @param {string[]} heads @param {(Child | Child[])[][]} rows */
const table = (heads, rows) =>
  html("table", {},
    html("thead", {}, html("tr", {}, heads.map((head) => html("th", {}, head)))),
    html("tbody", {}, rows.map((row) => html("tr", {}, row.map((cell) => html("td", {}, cell))))));

/** @param {[string, string][]} pairs */
const keyFigures = (pairs) =>
  html("dl", { class: "figures" }, pairs.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))));

/**
 * So many significant digits of `scale`, and all that the value has above them.
 * @param {number | null} value @param {number} [digits] @param {number | null} [scale]
 */
function show(value, digits = 3, scale = null) {
  if (!Number.isFinite(value)) return "undefined";
  if (value === 0) return "0";
  const order = (number) => Math.floor(Math.log10(Math.abs(number)));
  const wanted = Math.min(16, Math.max(1, digits + (scale > 0 ? order(value) - order(scale) : 0)));
  const plain = order(value) >= -4 && order(value) < 7;
  const text = plain ? value.toFixed(Math.max(0, wanted - 1 - order(value))) : value.toExponential(wanted - 1);
  return text.replaceAll("-", "−").replace("e+", "e");
}

/** @param {number | null} value @param {number} decimals */
const fixed = (value, decimals) => (Number.isFinite(value) ? value.toFixed(decimals).replace("-", "−") : "undefined");
/** @param {number | null} share */
const percent = (share) => (Number.isFinite(share) ? `${(100 * share).toFixed(1)}%` : "undefined");
/** @template T @param {number} count @param {(at: number) => T} make @returns {T[]} */
const times = (count, make) => Array.from({ length: count }, (_, at) => make(at));

/** The range of the finite values, which always has some width. @param {...Iterable<number | null>} lists @returns {Range} */
function rangeOf(...lists) {
  let [low, high] = [Infinity, -Infinity];
  for (const list of lists) {
    for (const value of list) {
      if (!Number.isFinite(value)) continue;
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  if (low > high) return [0, 1];
  const margin = high - low > 1e-14 * Math.abs(high) ? 0 : Math.abs(low) * 1e-3 || 1;
  return [low - margin, high + margin];
}

/** Round values within a range, with labels. @param {Range} range @param {number} most @param {number} [finest] */
function ticks([low, high], most, finest = 0) {
  const rough = Math.max((high - low) / most, finest);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((step) => step >= rough * 0.999);
  const values = times(most + 1, (at) => (Math.ceil(low / step - 1e-9) + at) * step);
  return values.filter((value) => value <= high + 1e-9 * step)
    .map((value) => ({ value, label: show(value * (1 + 1e-15), 1, step * 1.001) }));
}

/** A map. It is indexed like the whole image, though it may hold only blocks or every nth pixel. */
class Layer {
  /** @param {{extent: number[], kinds: string[], shape: number[], stride: number[], step: number[]}} axes @param {Float64Array} values */
  constructor({ extent, kinds, shape, stride, step }, values) {
    Object.assign(this, { extent, kinds, shape, stride, step, values });
    this.reduced = stride.some((by) => by > 1);
  }

  /** @param {number[]} index */
  at(index) {
    let place = 0;
    for (let axis = 0; axis < this.shape.length; axis++) {
      const cell = Math.floor(index[axis] / this.step[axis]);
      if (cell >= this.shape[axis]) return NaN;
      place = place * this.shape[axis] + cell;
    }
    return this.values[place];
  }
}

/** @type {Record<string, Layer>} */
const LAYERS = {};
for (const [name, layer] of Object.entries(DATA.layers)) {
  const packed = new Float32Array(decode(layer.base64).buffer);
  LAYERS[name] = new Layer(layer, Float64Array.from(packed, (value) => layer.offset + layer.unit * value));
}
LAYERS.width = new Layer(LAYERS.upper, LAYERS.upper.values.map((upper, at) => upper - LAYERS.lower.values[at]));

/** Whether the measurement lies on the unknown's grid, in its units. */
const MEASURED_IN_PLACE = MODEL.isInPlace && `${LAYERS.observed.extent}` === `${LAYERS.mean.extent}`;
const IS_REGRESSION = SUMMARY.coefficients !== undefined;
/** What one value of the unknown is called. */
const PIXEL = IS_REGRESSION ? "coefficient" : "pixel";
