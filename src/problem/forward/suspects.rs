//! What to suspect when an operator's residual is not like the noise.

/// Each has a likely cause, and the key that mends it.
pub struct Suspects {
    /// For a residual that is correlated. It is empty where the operator cannot be wrong.
    pub structure: &'static str,
    /// For one that grows with the level, under one noise level.
    pub growth: &'static str,
    /// For one that is larger in some part.
    pub uneven: &'static str,
    /// For one that is too large throughout, where the noise level is not the only cause.
    pub excess: Option<&'static str>,
    /// For one that holds a single wave.
    pub stripes: &'static str,
    /// For one that is far too large in a few values.
    pub outliers: &'static str,
    /// What a row and a column are called, each with the cause of an error that it shares.
    pub lines: [(&'static str, &'static str); 2],
}

const READOUT: &str = "such offsets, as from a camera's readout, are not in the model: subtract them or a dark frame, or leave \
                       bad lines out with data.mask";
const OFF_COURSE: &str = "the trajectory or the sensitivities may be inexact, or the object may reach past the image: check \
                          them and operator.shape, or allow for small errors with noise.fraction";
const UNCALIBRATED: &str = "the phases or amplitudes may not be calibrated, or the source may reach past the field: \
                            self-calibrate, widen operator.shape, or allow for small errors with noise.fraction";

impl Suspects {
    pub const GENERAL: Self = Self {
        structure: "the operator is probably wrong: check operator.kind and its keys",
        growth: "for photons set noise.kind = \"poisson\", or else give a map as noise.variance",
        uneven: "give noise.sigma as a map, or leave that part out with data.mask",
        excess: None,
        stripes: "stripes, as from electrical pickup, are not in the model: filter them out of data.observed",
        outliers: "some values may be faulty, or the noise has heavy tails: leave them out, or set noise.kind = \"huber\"",
        lines: [("row", READOUT), ("column", READOUT)],
    };
    pub const IDENTITY: Self = Self {
        structure: "",
        excess: Some("the scene is full of detail of single pixels, which passes for noise"),
        uneven: "unless the scene there is full of detail of single pixels, give noise.sigma as a map, or leave that part out \
                 with data.mask",
        outliers: "hot pixels, cosmic rays and heavy tails do that: leave them out with data.mask, or set noise.kind = \"huber\"",
        ..Self::GENERAL
    };
    pub const BLUR: Self = Self {
        structure: "the PSF is probably too wide or of the wrong shape: check operator.psf and operator.boundary",
        outliers: "hot pixels, cosmic rays and heavy tails do that: leave them out with data.mask, or set noise.kind = \
                   \"huber\"; if they lie at bright points, check operator.psf and noise.kind",
        ..Self::GENERAL
    };
    pub const SCAN: Self = Self {
        structure: "the geometry is probably wrong, or the beam hardens or scatters: check operator.centre, operator.angles \
                    and operator.pixel_size",
        outliers: "zingers, faulty detectors and dense metal do that: set data.repair = \"auto\", or leave those rays out with \
                   data.mask",
        growth: "dense rays are noisier: give the counts with data.flats, or a map as noise.variance",
        lines: [
            (
                "view",
                "the beam probably drifts, or the object moves: set data.repair = \"auto\", and check operator.angles",
            ),
            (
                "detector",
                "that gives rings: set data.repair = \"auto\", and check data.flats and operator.centre",
            ),
        ],
        ..Self::GENERAL
    };
    pub const FOURIER: Self = Self {
        growth: "the strongest samples are probably not as modelled, as with inexact sensitivities or motion: check \
                 operator.sensitivities, or raise noise.sigma",
        outliers: "k-space may have spikes, or its strongest samples are not as modelled: leave spikes out with data.mask, and \
                   check operator.sensitivities",
        uneven: "the coils probably differ in their noise: whiten them, and check operator.sensitivities",
        ..Self::GENERAL
    };
    pub const TRAJECTORY: Self =
        Self { growth: OFF_COURSE, excess: Some(OFF_COURSE), outliers: OFF_COURSE, ..Self::FOURIER };
    pub const SKY: Self = Self {
        growth: UNCALIBRATED,
        uneven: UNCALIBRATED,
        excess: Some(UNCALIBRATED),
        outliers: "some visibilities may be badly calibrated, or hit by interference: flag them, self-calibrate, or raise \
                   noise.fraction",
        ..Self::GENERAL
    };
}
