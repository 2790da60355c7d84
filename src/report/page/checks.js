// The sections on whether the run and the model can be trusted.

/** @param {string} name @param {string} title @param {number} limit */
function diagnosticHistogram(name, title, limit) {
  const marks = [histogramBars(DATA.histograms[name]), { kind: "edge", x: [limit], colour: RED, dashed: true }];
  return chartFigure(`${title} of all ${PIXEL}s`, { marks, xLabel: title, yLabel: `${PIXEL}s`, height: 160 }, `dashed: the limit, ${limit}`);
}

/** Trace, ranks and autocorrelation of one quantity. @param {object} series */
function seriesFigures({ title, diagnostics, every, chains }) {
  const lines = (values, spacing, first, weight) => chains.map((chain) => (
    { kind: "line", x: values(chain).map((_, at) => first + at * spacing), y: values(chain), colour: `${colourOf(chain.number)}cc`, weight }));
  const ranks = chains.flatMap(({ number, ranks: counts }, row) => {
    const shares = (chain) => chain.ranks.map((count) => count / chain.ranks.reduce((a, b) => a + b));
    const tallest = 1.15 * Math.max(...chains.flatMap(shares));
    return [
      { kind: "bars", x: times(counts.length + 1, (at) => at / counts.length), base: counts.map(() => -row),
        y: shares(chains[row]).map((share) => share / tallest - row), colour: colourOf(number) },
      { kind: "level", y: [1 / counts.length / tallest - row], colour: INK, dashed: true, weight: 0.7 },
    ];
  });
  const frame = { height: 170, whole: true };
  const figures = `R-hat ${fixed(diagnostics.rhat, 3)}, bulk ESS ${fixed(diagnostics.ess_bulk, 0)}, tail ESS ${fixed(diagnostics.ess_tail, 0)}`;
  return html("div", { style: "break-inside:avoid" },
    html("h3", {}, title, " ", html("span", { class: "note", style: "font-weight:400" }, figures)),
    grid(3,
      chartFigure("Trace", { marks: lines((chain) => chain.trace, every, 1, 0.7), xLabel: "stored draw", ...frame }, every > 1 ? `one draw in ${every}` : ""),
      chartFigure("Ranks", {
        marks: ranks, xLabel: "rank among all draws", height: 170, y: [1 - chains.length, 1],
        yTicks: chains.map(({ number }, row) => ({ value: 0.4 - row, label: `chain ${number}` })),
      }, "flat where chains agree"),
      chartFigure("Autocorrelation", {
        marks: [{ kind: "level", y: [0], colour: GREY, weight: 1 }, ...lines((chain) => chain.autocorrelation, 1, 0, 1.3)],
        xLabel: "lag in stored draws", ...frame,
      })));
}

function solverFigures() {
  const { width, chains } = DATA.steps;
  const figure = (title, column, detail) => chartFigure(title, {
    marks: [
      { kind: "edge", x: [CONFIG.run.warmup], colour: GREY, dashed: true },
      ...(column > 0 ? [{ kind: "level", y: [0], colour: GREY, weight: 1 }] : []),
      ...chains.map(({ number, stretches }) => ({
        kind: "line", x: stretches.map((_, at) => (at + 0.5) * width), y: stretches.map((each) => each[column]), colour: `${colourOf(number)}cc`, weight: 1,
      })),
    ],
    xLabel: "step; dashed: the end of warm-up", whole: true, height: 170,
  }, width > 1 ? `${detail} of ${width} steps` : "");
  if (!MODEL.hasInnerSolver) return [html("h3", {}, "Every step"), grid(3, figure("Potential U", 0, "means"))];
  const { mean_inner_iterations: iterations, largest_certificate: certificate, steps_missing_tolerance: missed } = SUMMARY.solver;
  return [
    html("h3", {}, "Every step, and the inner solver"),
    paragraph(`A step took ${show(iterations)} inner iterations on average. The certificate bounds the error of a step's gradient; `
      + `its largest value was ${show(certificate)}. ${missed || "No"} steps missed their tolerance.`),
    grid(3, figure("Potential U", 0, "means"), figure("Inner iterations", 1, "means"), figure("Certificate", 2, "maxima")),
  ];
}

function auditFigures() {
  const { audit } = SUMMARY;
  if (!audit) return [html("p", { class: "note" }, withCode("R-hat cannot see the bias of a finite step. `ipula audit DIR` measures it."))];
  const verdict = audit.biased ? "the run is biased" : audit.conclusive ? "no bias that matters" : "undecided";
  const reach = Math.max(...rangeOf(LAYERS.sd_ratio?.values ?? []).map((end) => Math.abs(end - 1)));
  const scores = { palette: "signed", range: [-5, 5], detail: "in standard errors" };
  const signed = (share) => `${share > 0 ? "+" : ""}${fixed(100 * share, 1)}%`;
  return [
    html("h3", { id: "audit" }, `Audit: ${verdict}`),
    html("p", audit.biased || !audit.conclusive ? { class: "warning" } : {}, withCode(`${audit.message[0].toUpperCase()}${audit.message.slice(1)}.`)),
    keyFigures([
      ["Bias of the median sd", audit.sd_bias_error === null ? "undefined" : `${signed(audit.sd_bias)} ± ${percent(audit.sd_bias_error)}`],
      ["Bias of the mean, RMS in sds", fixed(audit.mean_bias, 2)],
      ["The finer chains' step", `1/${audit.shrink} of this run's`],
    ]),
    ...mapRows(
      mapFigures({ name: "sd_ratio", title: "sd over the finer chains'", palette: "signed", range: [1 - reach, 1 + reach] }),
      mapFigures({ name: "sd_z", title: "Change of the sd", ...scores }),
      mapFigures({ name: "mean_z", title: "Change of the mean", ...scores })),
    note(`A positive change is where this run has the larger value. Monte Carlo error alone puts about one ${PIXEL} in twenty beyond ±2 standard errors. `
      + "The figures above allow for the bias that the finer chains keep."),
  ];
}

function convergenceSection() {
  const { rhat, ceiling, ess, percent: needed } = DATA.limits;
  const diagnostics = [["rhat", "R-hat", rhat], ["ess_bulk", "Bulk ESS", ess], ["ess_tail", "Tail ESS", ess]];
  const [shown, started] = [DATA.steps.chains.length, SUMMARY.draws.steps.filter((count) => count > 0).length];
  return [
    paragraph(`R-hat compares the chains, and is 1 where they agree. ESS counts how many independent draws they are worth. To converge, ${needed}% `
      + `of ${PIXEL}s and the potential need R-hat < ${rhat} and both ESS ≥ ${ess}, and no ${PIXEL} may have R-hat > ${ceiling}.`),
    STREAMED && note(`This run is streamed: intervals, R-hat, block sds and probabilities come from running summaries of every ${PIXEL}. `
      + `The limits on ESS are held against ${STREAMED.traced_pixels} traced ${PIXEL}s, whose draws are kept. Elsewhere the maps of ESS are good to about a fifth.`),
    mapRows(...diagnostics.map(([name, title]) => mapFigures({ name, title, palette: "diagnostic" }))),
    grid(3, diagnostics.map((each) => diagnosticHistogram(...each))),
    shown < started && note(`Reduced view: the plots below show the first ${shown} of ${started} chains.`),
    shown > 0 && DATA.series.map(seriesFigures),
    solverFigures(),
    auditFigures(),
  ];
}

/** Many pixels that press on a bound add up in one measurement, and push a draw's prediction above it. */
const IS_PRESSED = !MODEL.isInPlace && !IS_REGRESSION && CONFIG.prior.lower !== undefined;
/** Each pixel adds at most 1 to the sum of squares that a right model leaves. This has a margin for chance. */
const pressedRms = () => 1.25 * Math.sqrt(1 + LAYERS.mean.extent.reduce((a, b) => a * b) / DATA.fit.count) + 3 / Math.sqrt(DATA.fit.count);

/** What speaks against the assumed noise. A departure counts if it is over 0.05, and beyond what the fit and chance explain. */
function misfits() {
  if (!DATA.fit?.count) return [];
  const { count, rms, correlations, beyondFour, explained } = DATA.fit;
  if (IS_PRESSED) {
    return rms > pressedRms() ? [`its RMS is ${fixed(rms, 2)} times the noise level, as when that is set too low or the prior is too strong`] : [];
  }
  const law = MODEL.residual;
  const notable = (departure, variance, byFit) => Math.abs(departure) > Math.max(0.05, byFit + 4 * Math.sqrt(variance / count));
  // Four standard errors are rare enough for some dozens of lags.
  const strongest = correlations.flatMap(({ values }) => values).reduce((a, b) => (Math.abs(b) > Math.abs(a) ? b : a), 0);
  const expected = count * law.beyondFour;
  return [
    notable(rms - law.rms, law.rmsVariance, rms < law.rms ? explained.shortfall + Math.max(0, law.rms - 1) : 0) && `its RMS is ${fixed(rms, 2)} times the noise level, as when ${rms > 1 ? "that is set too low or the prior is too strong" : "that is set too high or the prior is too weak"}`,
    notable(strongest, 2, explained.correlation) && `neighbours are correlated (${fixed(strongest, 2)}), as with a wrong operator or boundary, or too strong a prior`,
    law.isAssumed && beyondFour > 3 * expected + 5
      && `${beyondFour} values lie beyond 4 sd, where about ${show(expected, 1)} should`,
  ].filter((each) => each);
}

/** Doubts that belong beside the verdict. */
function modelWarnings() {
  const warning = (name, text, id) => html("p", { class: "warning" }, html("b", {}, name), " ", withCode(text), " ", html("a", { href: `#${id}` }, "Details"));
  return [
    misfits().length > 0 && warning("Fit", `The residual does not look like the assumed noise: ${misfits().join("; ")}. Check the model, and start a new run.`, "fit"),
  ].filter((each) => each);
}

function residualFigures() {
  const { count, histogram, correlations } = DATA.fit;
  const { z, density, isAssumed } = MODEL.residual;
  const bars = histogramBars(histogram, histogram.counts.length / (histogram.high - histogram.low) / count);
  const chance = 2 / Math.sqrt(count);
  const lagged = correlations.slice(0, COLOURS.length).flatMap(({ axis, values }) => {
    const mark = { x: values.map((_, at) => at + 1), y: values, colour: colourOf(axis) };
    return [{ kind: "line", ...mark, label: `axis ${axis}` }, { kind: "dots", ...mark }];
  });
  const reach = 1.2 * Math.max(0.1, chance, ...correlations.flatMap(({ values }) => values.map(Math.abs)));
  const lags = rangeOf([1], ...lagged.map((mark) => mark.x));
  return [
    chartFigure("Residual of a draw", {
      marks: [{ ...bars, label: "residual" }, { kind: "line", x: z, y: density, colour: INK, label: isAssumed ? "assumed noise" : "standard normal" }],
      xLabel: "in noise sd", yLabel: "density", height: 230,
    }),
    chartFigure("Its autocorrelation", {
      marks: [{ kind: "band", x: lags, y: [chance, chance], base: [-chance, -chance], colour: "#dfe3ea", label: "white noise, 95%" }, ...lagged],
      xLabel: IS_REGRESSION ? "lag in rows" : "lag in pixels", whole: true, y: [-reach, reach], height: 230,
    }),
  ];
}

function coverageFigure() {
  const [x, y] = [0, 1].map((column) => DATA.coverage.map((point) => point[column]));
  return chartFigure("Coverage of the truth", {
    marks: [
      { kind: "line", x: [0, 1], y: [0, 1], colour: GREY, dashed: true, label: "nominal" },
      { kind: "line", x, y, colour: BLUE, label: "this run" }, { kind: "dots", x, y, colour: BLUE },
    ],
    xLabel: "level of the intervals", yLabel: `share of ${PIXEL}s covered`, x: [0, 1], y: [0, 1], height: 230,
  });
}

/** The finding where a draw's residual cannot give one. A scan has a check of its own, from a well-fitting image. */
function pressedFinding() {
  const ofScan = SUMMARY.warnings.find(({ code }) => code === "scan_misfit")?.message;
  const passed = LAYERS.direct && !ofScan && "What a well-fitting image leaves is no larger than independent noise, along views, along detectors or in patches.";
  return [
    ofScan && html("p", { class: "warning" }, `${ofScan[0].toUpperCase()}${ofScan.slice(1)}.`),
    paragraph(html("b", {}, misfits().length ? `A draw's residual is too large: ${misfits()[0]}.` : passed),
      " The lower bound lifts every empty pixel a little, and a measurement adds many of them up. So even under a right model, "
      + `a draw's residual is correlated, and here up to ${fixed(pressedRms(), 1)} times the noise. A flexible image can absorb a wrong model, so agreement is no proof.`),
  ];
}

function fitSection() {
  const [hasResidual, hasTruth] = [DATA.fit?.count > 0, "psnr" in SUMMARY];
  const finding = misfits().length ? `It does not look like the assumed noise: ${misfits().join("; ")}.` : "Its size and its autocorrelation agree with the assumed noise, to within what the fit and chance explain.";
  return [
    hasResidual && IS_PRESSED ? pressedFinding() : hasResidual
      ? paragraph("Under a right model, the measurement less the prediction of one posterior draw is distributed as the noise. ", html("b", {}, finding),
        " A flexible image can absorb a wrong model, so agreement is no proof.")
      : paragraph(DATA.fit === null && LAYERS.draw_0 ? "The stored draws of this model give no residual to judge." : "There is no stored draw with a residual to judge."),
    keyFigures([
      ...(hasResidual ? [[`Residual RMS of a draw${IS_PRESSED ? "" : ` (expected: ${fixed(1 - DATA.fit.explained.shortfall, 2)} to 1)`}`, fixed(DATA.fit.rms, 3)], [`Of the mean${IS_PRESSED ? "" : " (ideal: below 1)"}`, fixed(DATA.fit.rmsOfMean, 3)]] : []),
      ...(hasTruth ? [["PSNR of the mean", `${fixed(SUMMARY.psnr, 2)} dB`], ["SSIM", fixed(SUMMARY.ssim, 3)], [`Truth inside the ${LEVEL} intervals`, percent(SUMMARY.coverage)]] : []),
    ]),
    grid(3, hasResidual && residualFigures(), DATA.coverage.length > 0 && coverageFigure()),
    hasTruth && note("PSNR and SSIM take the truth's range as the peak. SSIM has a uniform 7-pixel window and sample covariances. "
      + "Coverage above the diagonal means that the intervals are wider than this image needs; below it, too narrow."),
  ];
}
