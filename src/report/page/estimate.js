// The sections on what the image is, and on how sure that is.

const INTENSITY = { palette: "intensity", range: rangeOf(LAYERS.mean.values) };
/** The measurement sits on the camera's baseline, which the image does not have. */
const MEASURED_INTENSITY = { ...INTENSITY, range: INTENSITY.range.map((end) => end + (CONFIG.noise.offset ?? 0)) };

/** A map with a panel for each channel gets a row of its own. @param {HTMLElement[][]} groups */
const mapRows = (...groups) => (MAIN_VIEW.channel === undefined
  ? [grid(3, ...groups)]
  : [groups.filter((group) => group.length === 1).flat(), ...groups.filter((group) => group.length > 1)]
    .filter((row) => row.length).map((row) => grid(Math.max(3, MAIN_VIEW.channels().length), row)));

function estimateSection() {
  if (IS_REGRESSION) return regressionSection();
  const { extent, stride, reduced } = LAYERS.mean;
  const [isImage, channels] = [MAIN_VIEW.down !== undefined, MAIN_VIEW.channels()];
  const draws = times(3, (number) => mapFigures({ name: `draw_${number}`, title: `Draw ${number + 1}`, ...INTENSITY }));
  const band = (channel) => signalFigure({ name: "mean", title: "Posterior mean and its band" }, MAIN_VIEW, channel, true);
  return [
    reduced && html("p", { class: "warning", id: "reduced" }, html("b", {}, "Reduced view"),
      ` To keep this page small, its maps hold one value in every ${stride.join("×")} of the ${extent.join("×")}. Those shown are `
      + "exact, and histograms and summary figures use all values. The files beside this page hold the whole maps."),
    html("p", { class: "note hint" }, "Hover for a pixel's values. Ctrl + wheel or a pinch zooms all maps, and dragging pans them.",
      isImage && " Click to move the profile; Shift + drag draws any line."),
    !isImage && channels.map(band),
    mapRows(
      mapFigures({ name: "observed", title: MODEL.picture, ...(MEASURED_IN_PLACE ? MEASURED_INTENSITY : { palette: "diagnostic" }) }),
      mapFigures({ name: "direct", title: MODEL.direct, ...INTENSITY }),
      mapFigures({ name: "mean", title: "Posterior mean", ...INTENSITY }),
      mapFigures({ name: "sd", title: "Posterior sd", palette: "spread" }),
      mapFigures({ name: "width", title: `Width of the ${LEVEL} interval`, palette: "spread" }),
      mapFigures({ name: "residual", title: "Residual of the mean", detail: "in noise sd", palette: "signed", range: [-4, 4] }),
      mapFigures({ name: "truth", title: "Truth", ...INTENSITY })),
    isImage && channels.map((channel) => profileFigure(MAIN_VIEW, channel)),
    LAYERS.draw_0 && [
      html("h3", {}, "Single draws"),
      paragraph("Each is one answer that the data and the model allow. Believe the features that the draws share."),
      ...mapRows(...draws),
    ],
  ];
}

function regressionSection() {
  const row = ({ name, mean, sd, lower, upper, rhat, ess_bulk: bulk, ess_tail: tail }) => [
    name, show(mean, 2, sd), show(sd, 2), `${show(lower, 2, sd)} to ${show(upper, 2, sd)}`, ...judgedDiagnostics(rhat, bulk, tail),
  ];
  return [
    coefficientFigures(),
    html("div", { id: "coefficients" }, table(["Coefficient", "Mean", "sd", `${LEVEL} interval`, "R-hat", "Bulk ESS", "Tail ESS"], SUMMARY.coefficients.map(row))),
    grid(2,
      mapFigures({ name: "observed", title: "Response, by row", palette: "diagnostic" }),
      mapFigures({ name: "residual", title: "Residual of the mean", detail: "in noise sd", palette: "signed", range: [-4, 4] })),
  ];
}

function scaleSection() {
  const blocks = DATA.scales.slice(1);
  if (IS_REGRESSION || !blocks.length) return null;
  const size = ({ block }) => block.filter((_, axis) => MAIN_VIEW.kinds[axis] === "space").join("×");
  const maps = blocks.map((scale) => {
    const name = `block_sd_${Math.max(...scale.block)}`;
    return mapFigures({ name, title: `sd of the mean of ${size(scale)} pixels`, palette: "spread" });
  });
  const rows = DATA.scales.map((scale) => [size(scale), show(scale.sd), show(scale.independent), fixed(scale.sd ? scale.sd / scale.independent : null, 2)]);
  return [
    paragraph("A feature of several pixels can be far more certain than any one of them. The errors of neighbours are "
      + "correlated, so these maps come from whole draws: pixel sds cannot give them."),
    mapRows(...maps),
    table(["Block", "Median sd", "If pixels were independent", "Ratio"], rows),
  ];
}

/** @param {string} text @param {boolean} passes */
const judged = (text, passes) => (passes ? text : html("span", { class: "failing" }, text));

/** @param {number | null} rhat @param {...(number | null)} sizes */
const judgedDiagnostics = (rhat, ...sizes) => [
  judged(fixed(rhat, 3), (rhat ?? Infinity) < DATA.limits.rhat),
  ...sizes.map((ess) => judged(fixed(ess, 0), ess >= DATA.limits.ess)),
];

/** @param {object} answer A row of `regions.csv`. */
const answerName = ({ region, minus, plane }) => `${region}${minus === null ? "" : ` − ${minus}`}${plane && ` (${plane})`}`;

/** @param {string} head @param {object[]} answers */
function answerTable(head, answers) {
  const { threshold } = answers[0];
  // No draw on one side does not show that none could be.
  const chance = (share) => (share === null ? "undefined" : share > 0.999 ? "> 0.999" : share < 0.001 ? "< 0.001" : fixed(share, 3));
  const rows = answers.map((row) => [
    [row.minus === null && swatch(colourOf(DATA.regionNames.indexOf(row.region))), answerName(row)],
    ...(row.minus === null ? [String(row.pixels)] : []),
    show(row.mean, 2, row.sd), show(row.sd, 2), `${show(row.lower, 2, row.sd)} to ${show(row.upper, 2, row.sd)}`,
    ...(threshold === null ? [] : [chance(row.probability)]),
    ...judgedDiagnostics(row.rhat, row.ess_bulk, row.ess_tail),
  ]);
  const heads = [head, answers[0].minus === null && "Pixels", "Mean", "sd", `${LEVEL} interval`, threshold !== null && `P(> ${threshold})`, "R-hat", "Bulk ESS", "Tail ESS"];
  return html("div", { class: "scroll" }, table(heads.filter((each) => each), rows));
}

function regionSection() {
  const answers = SUMMARY.regions ?? [];
  if (!answers.length && !LAYERS.probability) {
    return [paragraph(withCode("None is asked for. The stored draws can answer without new sampling: "
      + "`ipula report DIR --set report.threshold=T` maps P(x > T), and `report.regions` or `report.labels` "
      + "gives the mean of each region and the contrasts between them."))];
  }
  const [means, contrasts] = [answers.filter((row) => row.minus === null), answers.filter((row) => row.minus !== null)];
  const MOST_PLOTTED = 24;
  const forests = (width) => [["Means", means], ["Contrasts", contrasts]]
    .filter(([, rows]) => rows.length > 0 && rows.length <= MOST_PLOTTED)
    .map(([title, rows]) => forest(title, rows.map((row) => ({ ...row, name: answerName(row) })), rows[0].threshold, width));
  const fitBesideMaps = answers.length <= 10 && answers.every((row) => answerName(row).length <= 26);
  const unsettled = (row) => !((row.rhat ?? Infinity) < DATA.limits.rhat && Math.min(row.ess_bulk, row.ess_tail) >= DATA.limits.ess);
  return [
    grid(3,
      LAYERS.regions && MAIN_VIEW.down !== undefined && mapFigures({ name: "mean", title: "Regions", detail: "on the posterior mean", regions: true, ...INTENSITY }),
      mapFigures({ name: "probability", title: `P(x > ${DATA.threshold})`, palette: "probability", range: [0, 1] }),
      fitBesideMaps && html("div", { class: "forests" }, forests(356))),
    !fitBesideMaps && grid(1, forests(FULL_WIDTH)),
    means.length > 0 && answerTable("Region", means),
    contrasts.length > 0 && answerTable("Contrast", contrasts),
    answers.some(unsettled) && html("p", { class: "warning" },
      withCode("Figures in red miss the limits for convergence. Lengthen the run with `ipula resume DIR --set run.steps=N` before relying on those rows."),
      STREAMED?.regions_from_whole_draws.length > 0 && " That cannot help a region that was named after this streamed run began: name it in a new run."),
    answers.length > 0 && note(
      DATA.answerCount > answers.length && `Reduced view: the first ${answers.length} of ${DATA.answerCount} rows. `,
      withCode("`regions.csv` holds every row, at full precision.")),
  ];
}
