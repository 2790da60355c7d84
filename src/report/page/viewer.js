// Maps as pictures. All that share a grid share their zoom, slice and pointer.

/**
 * @typedef {object} MapStyle
 * @property {string} name The layer.
 * @property {string} title
 * @property {"intensity" | "spread" | "diagnostic" | "probability" | "signed"} palette
 * @property {Range} [range]
 * @property {number} [softening] Of the asinh scale, as a share of the range.
 * @property {string} [detail]
 * @property {boolean} [regions] Whether to tint the regions.
 */

const CANVAS_WIDTH = 768;
/** No colour map holds it. */
const UNDEFINED_COLOUR = [120, 200, 255];
/** Up to so many channels are shown side by side, and more by a slider. */
const MOST_CHANNELS = 4;
const PALETTES = Object.fromEntries(Object.entries(DATA.palettes).map(([name, table]) => [name, decode(table)]));
PALETTES.intensity = Uint8Array.from(times(768, (at) => Math.abs((DATA.inverted ? 255 : 0) - Math.floor(at / 3))));

// Red is for positive values.
PALETTES.signed = PALETTES.signed.map((_, at, table) => table[3 * (255 - Math.floor(at / 3)) + (at % 3)]);

const clamp = (value, low, high) => Math.min(high, Math.max(low, value));

class View {
  /** @type {Map<string, View>} */
  static all = new Map();

  /** @param {Layer} layer */
  static of(layer) {
    const key = `${layer.extent}`;
    if (!View.all.has(key)) View.all.set(key, new View(layer));
    return View.all.get(key);
  }

  /** @param {Layer} layer */
  constructor({ extent, kinds, stride }) {
    Object.assign(this, { extent, kinds, stride });
    const axes = times(extent.length, (axis) => axis);
    const space = axes.filter((axis) => kinds[axis] === "space");
    const longest = (space.length ? space : axes.slice(-1)).sort((a, b) => extent[a] - extent[b]).slice(-2);
    /** The axes along a picture. A signal has no `down`. */
    [this.across, this.down] = longest.sort((a, b) => b - a);
    const others = axes.filter((axis) => !longest.includes(axis));
    this.channel = others.find((axis) => kinds[axis] === "channel" && extent[axis] <= MOST_CHANNELS);
    this.sliced = others.filter((axis) => axis !== this.channel);
    this.index = this.snap(extent.map((length) => length / 2));
    /** The part in sight, in shares of the whole. */
    this.window = { left: 0, top: 0, size: 1 };
    /** The profile's ends, each as [across, down]. */
    this.line = this.down === undefined ? null : this.row(this.index[this.down]);
    /** @type {(() => void)[]} */
    this.painters = [];
  }

  /** The pixel held at a place. @param {number[]} index */
  snap(index) {
    return index.map((at, axis) => Math.floor(clamp(at, 0, this.extent[axis] - 1) / this.stride[axis]) * this.stride[axis]);
  }

  /** @param {number} down */
  row(down) {
    return [[0, down], [this.extent[this.across] - 1, down]];
  }

  /** @param {number} across @param {number} [down] @param {number} [channel] */
  indexAt(across, down, channel) {
    return this.index.map((at, axis) => (axis === this.across ? across : axis === this.down ? down : axis === this.channel ? channel ?? 0 : at));
  }

  /** The pixel at a point of a picture, given in shares of it. @param {number} x @param {number} y @param {number} [channel] */
  pixelAt(x, y, channel) {
    const { left, top, size } = this.window;
    return this.snap(this.indexAt((left + x * size) * this.extent[this.across], (top + y * size) * this.extent[this.down], channel));
  }

  /** A pixel's height over its width. */
  tallness() {
    // A sinogram's axes have different units, so it is drawn as a square.
    if (MODEL.direct && this !== MAIN_VIEW) return this.extent[this.across] / this.extent[this.down];
    const [height, width] = [DATA.spacing[this.down], DATA.spacing[this.across]];
    return this === MAIN_VIEW && height && width ? height / width : 1;
  }

  channels() {
    return this.channel === undefined ? [undefined] : times(this.extent[this.channel], (channel) => channel);
  }

  /** Such as `channel 1, slice [:, :, 16]`. @param {number} [channel] */
  place(channel) {
    const slice = this.index.map((at, axis) => (this.sliced.includes(axis) ? at : ":")).join(", ");
    const parts = [channel !== undefined && `channel ${channel}`, this.sliced.length && `slice [${slice}]`];
    return [...parts, this.stride.some((by) => by > 1) && "reduced view"].filter((part) => part).join(", ");
  }

  /** @param {number} left @param {number} top @param {number} size */
  look(left, top, size) {
    this.window = { left: clamp(left, 0, 1 - size), top: clamp(top, 0, 1 - size), size };
    this.repaint();
  }

  /** Keeps the point (x, y) of the picture in place. @param {number} factor */
  zoom(factor, x = 0.5, y = 0.5) {
    const { left, top, size } = this.window;
    const next = clamp(size / factor, Math.min(1, (4 * this.stride[this.across]) / this.extent[this.across]), 1);
    this.look(left + x * (size - next), top + y * (size - next), next);
  }

  /** @param {() => void} paint */
  watch(paint) {
    this.painters.push(paint);
    paint();
  }

  repaint() {
    this.painters.forEach((paint) => paint());
  }

  sliders() {
    return this.sliced.map((axis) => {
      const input = html("input", { type: "range", min: 0, max: this.extent[axis] - 1, step: this.stride[axis], value: this.index[axis] });
      const output = html("output", {}, String(this.index[axis]));
      input.addEventListener("input", () => {
        this.index[axis] = Number(input.value);
        output.textContent = input.value;
        this.repaint();
      });
      return html("label", {}, this.kinds[axis] === "space" ? `slice (axis ${axis})` : this.kinds[axis], input, output);
    });
  }
}

const MAIN_VIEW = View.of(LAYERS.mean);
const READOUT = html("div", { id: "readout", hidden: "" });

/** @param {MouseEvent} event @param {View} view @param {number[]} index @param {{name: string, title: string}} hovered */
function readOut(event, view, index, hovered) {
  const everyChannel = view.channels().map((channel) => index.map((at, axis) => (axis === view.channel ? channel : at)));
  const like = (name) => (at) => show(LAYERS[name].at(at), 3, LAYERS.sd.at(at));
  const plain = (name, decimals) => (at) => fixed(LAYERS[name].at(at), decimals);
  const rows = view !== MAIN_VIEW ? [] : [
    ["mean", "mean", like("mean")],
    ["sd", "sd", (at) => show(LAYERS.sd.at(at))],
    ["lower", `${LEVEL} from`, like("lower")],
    ["upper", "to", like("upper")],
    ["rhat", "R-hat", plain("rhat", 4)],
    ["ess_bulk", "bulk ESS", plain("ess_bulk", 0)],
    ["ess_tail", "tail ESS", plain("ess_tail", 0)],
  ];
  if (!rows.some(([name]) => name === hovered.name)) {
    const isIntensity = view === MAIN_VIEW && /^(observed|truth|draw)/.test(hovered.name);
    // A thinned map of blocks may hold only a neighbour of this pixel's block.
    const { reduced, step } = LAYERS[hovered.name];
    const held = index.map((at, axis) => at - (at % step[axis]));
    const title = reduced && `${held}` !== `${index}` ? `${hovered.title} from [${held.join(", ")}]` : hovered.title;
    rows.push([hovered.name, title, isIntensity ? like(hovered.name) : (at) => show(LAYERS[hovered.name].at(at), 4)]);
  }
  const region = view === MAIN_VIEW && DATA.regionNames[Math.round(LAYERS.regions?.at(index)) - 1];
  READOUT.replaceChildren(html("table", {},
    html("tr", { "data-name": "index" }, html("th", {}, IS_REGRESSION ? "index" : "pixel"), everyChannel.map((at) => html("th", {}, `[${at.join(", ")}]`))),
    rows.map(([name, title, text]) => html("tr", { "data-name": name }, html("td", {}, title), everyChannel.map((at) => html("td", {}, text(at)))))),
  region || "");
  READOUT.hidden = false;
  const beside = (at, size, room) => (at + 16 + size > room ? Math.max(0, at - 16 - size) : at + 16);
  READOUT.style.left = `${beside(event.clientX, READOUT.offsetWidth, innerWidth - 16)}px`;
  READOUT.style.top = `${beside(event.clientY, READOUT.offsetHeight, innerHeight)}px`;
}

/**
 * Hovering reads, Ctrl and the wheel zoom, dragging pans, and on an image a click or Shift-drag places the profile.
 * @param {HTMLElement} node @param {View} view @param {(event: MouseEvent) => Range} shares
 * @param {{name: string, title: string}} hovered
 */
function makeInteractive(node, view, shares, hovered) {
  const pointAt = (place) => [view.across, view.down].map((axis) => view.pixelAt(...place)[axis]);
  let drag = null;
  node.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    drag = { from: shares(event), window: view.window, draws: event.shiftKey && view.line, moved: false };
    node.setPointerCapture(event.pointerId);
    event.preventDefault();
  });
  node.addEventListener("pointermove", (event) => {
    const [x, y] = shares(event);
    if (drag && (drag.moved ||= Math.hypot(x - drag.from[0], y - drag.from[1]) > 0.01)) {
      if (drag.draws) view.line = [pointAt(drag.from), pointAt([x, y])];
      const { left, top, size } = drag.window;
      const pull = drag.draws ? 0 : size;
      view.look(left - (x - drag.from[0]) * pull, top - (y - drag.from[1]) * pull, size);
    }
    readOut(event, view, view.pixelAt(x, y), hovered);
  });
  node.addEventListener("pointerup", () => {
    if (drag && !drag.moved && view.line) {
      view.line = view.row(pointAt(drag.from)[1]);
      view.repaint();
    }
    drag = null;
  });
  node.addEventListener("pointercancel", () => (drag = null));
  node.addEventListener("pointerleave", () => (READOUT.hidden = true));
  node.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    view.zoom(Math.exp(-clamp(event.deltaY, -30, 30) / 100), ...shares(event));
  }, { passive: false });
}

/** The present slice, a canvas pixel for each value. @param {MapStyle} style @param {View} view @param {(number | undefined)[]} channels */
function renderSlice(style, view, channels) {
  const [{ name, palette, regions }, { share }] = [style, stretchOf(style)];
  const [layer, colours] = [LAYERS[name], PALETTES[palette]];
  const [width, height] = [layer.shape[view.across], layer.shape[view.down]];
  const image = new ImageData(width, height);
  const tints = COLOURS.map((colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16)));
  const indices = channels.map((channel) => view.indexAt(0, 0, channel));
  for (let place = 0; place < width * height; place++) {
    const values = indices.map((index) => {
      index[view.across] = (place % width) * layer.step[view.across];
      index[view.down] = Math.floor(place / width) * layer.step[view.down];
      return layer.at(index);
    });
    const region = regions ? Math.round(LAYERS.regions.at(indices[0])) : 0;
    for (let part = 0; part < 3; part++) {
      const level = Math.round(255 * clamp(share(values[part % values.length]), 0, 1));
      const colour = values.some(Number.isNaN) ? UNDEFINED_COLOUR[part] : colours[3 * level + part];
      image.data[4 * place + part] = region ? 0.25 * colour + 0.75 * tints[(region - 1) % tints.length][part] : colour;
    }
    image.data[4 * place + 3] = 255;
  }
  const canvas = html("canvas", { width, height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

/** @param {MapStyle} style */
function scaleRamp({ palette }) {
  const ramp = html("canvas", { class: "ramp", width: 256, height: 1 });
  const bytes = Uint8ClampedArray.from(times(1024, (at) => (at % 4 === 3 ? 255 : PALETTES[palette][3 * (at >> 2) + (at % 4)])));
  ramp.getContext("2d").putImageData(new ImageData(bytes, 256), 0, 0);
  return ramp;
}

/** One channel, or three as red, green and blue. @param {MapStyle} style @param {View} view @param {(number | undefined)[]} channels */
function imageFigure(style, view, channels) {
  const layer = LAYERS[style.name];
  const [columns, rows] = [view.extent[view.across], view.extent[view.down]];
  const [width, height] = [CANVAS_WIDTH, Math.round(CANVAS_WIDTH * clamp(view.tallness() * rows / columns, 0.125, 2))];
  const canvas = html("canvas", { class: "map", width, height, "data-layer": style.name, role: "img", "aria-label": style.title });
  const [detail, pen] = [document.createTextNode(""), canvas.getContext("2d")];
  const hasGaps = layer.values.some(Number.isNaN);
  const marks = html("div", { class: "ticks" });
  let slice = {};
  view.watch(() => {
    const { kind } = stretchOf(style);
    if (slice.key !== `${view.index} ${kind}`) {
      slice = { key: `${view.index} ${kind}`, picture: renderSlice(style, view, channels) };
      marks.replaceChildren(...scaleTicks(style).map(({ label, place }) => html("span", { style: `left:${100 * place}%` }, label)));
    }
    const { left, top, size } = view.window;
    const x = (column) => ((column / columns - left) / size) * width;
    const y = (row) => ((row / rows - top) / size) * height;
    const covered = (axis) => layer.shape[axis] * layer.step[axis];
    pen.clearRect(0, 0, width, height);
    pen.imageSmoothingEnabled = false;
    pen.drawImage(slice.picture, x(0), y(0), x(covered(view.across)) - x(0), y(covered(view.down)) - y(0));
    if (style.name === "mean" && !style.regions) {
      Object.assign(pen, { strokeStyle: COLOURS[1], lineWidth: 2.5 });
      pen.setLineDash([10, 8]);
      pen.beginPath();
      view.line.forEach(([column, row]) => pen.lineTo(x(column + 0.5), y(row + 0.5)));
      pen.stroke();
    }
    const place = view.place(channels.length > 1 ? undefined : channels[0]);
    const parts = [style.detail, kind !== "linear" && `${kind} scale`, place, layer.reduced && !place.includes("reduced") && "reduced view", hasGaps && "light blue: undefined"];
    detail.data = parts.filter((part) => part).join(", ");
  });
  const shares = (event) => {
    const box = canvas.getBoundingClientRect();
    return [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height];
  };
  makeInteractive(canvas, view, shares, style);
  return html("figure", { class: "picture" }, caption(style.title, detail), canvas, scaleRamp(style), marks);
}

/** The figures that show a layer, which are none if the page lacks it. @param {MapStyle} style @returns {HTMLElement[]} */
function mapFigures(style) {
  if (!LAYERS[style.name]) return [];
  const view = View.of(LAYERS[style.name]);
  const channels = view.channels();
  if (view.down === undefined) return channels.map((channel) => signalFigure(style, view, channel));
  const ranged = { ...style, range: style.range ?? rangeOf(LAYERS[style.name].values) };
  if (style.palette === "spread") ranged.softening = darkness(LAYERS[style.name].values).softening;
  const isColour = style.palette === "intensity" && channels.length === 3;
  return (isColour ? [channels] : channels.map((channel) => [channel])).map((shown) => imageFigure(ranged, view, shown));
}
