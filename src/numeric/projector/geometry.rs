//! Where the rays of a scan lie. The conventions are ASTRA's.

/// A point source and a flat detector, on opposite sides of the axis of rotation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fan {
    pub source_to_axis: f64,
    pub source_to_detector: f64,
}

/// The rays through one slice.
///
/// The axis of rotation is the image's middle. `x` grows with the column, and `y` falls with the row. At the
/// angle `a`, detector `k` lies at `(k − centre)·spacing` along `(cos a, sin a)`. Parallel rays run along
/// `(−sin a, cos a)`, and a fan's source is at `source_to_axis·(sin a, −cos a)`.
#[derive(Clone, Debug, PartialEq)]
pub struct Geometry {
    /// The image's rows and columns.
    pub shape: [usize; 2],
    pub pixel_size: f64,
    /// In radians.
    pub angles: Vec<f64>,
    pub detectors: usize,
    pub spacing: f64,
    pub centre: f64,
    /// The source must lie further from the axis than [`Geometry::reach`].
    pub fan: Option<Fan>,
}

/// `constant + row·per_row + column·per_column`, with rows and columns counted from 0.
#[derive(Clone, Copy)]
pub struct Affine {
    pub constant: f64,
    pub per_row: f64,
    pub per_column: f64,
}

impl Affine {
    pub fn at(&self, row: f64, column: f64) -> f64 {
        self.constant + row * self.per_row + column * self.per_column
    }
}

/// A pixel's centre falls on the detector `centre + offset/depth`.
#[derive(Clone, Copy)]
pub struct Shadow {
    pub offset: Affine,
    /// The distance from the source along the central ray, over the axis's. It is 1 in a parallel beam.
    pub depth: Affine,
}

/// A ray as Joseph's method walks it: through the rows or the columns, whichever it crosses faster.
/// Either are called lines here.
#[derive(Clone, Copy)]
pub(super) struct Ray {
    /// 0 if the lines are rows, and 1 if they are columns.
    pub axis: usize,
    /// Whether it meets the lines in rising order.
    pub rises: bool,
    /// It crosses line `i` at the pixel index `start + i·slope`.
    pub start: f64,
    pub slope: f64,
    /// Its length from one line to the next.
    pub length: f64,
}

impl Ray {
    pub fn at(&self, line: usize) -> f64 {
        self.start + line as f64 * self.slope
    }
}

impl Geometry {
    pub fn pixels(&self) -> usize {
        self.shape[0] * self.shape[1]
    }

    /// How much larger than itself a thing on the axis appears on the detector.
    pub fn magnification(&self) -> f64 {
        self.fan.map_or(1.0, |fan| fan.source_to_detector / fan.source_to_axis)
    }

    /// The distance from the axis beyond which no pixel has weight.
    pub fn reach(&self) -> f64 {
        let [rows, columns] = self.shape.map(|len| (len + 1) as f64 / 2.0);
        rows.hypot(columns) * self.pixel_size
    }

    pub fn shadow(&self, view: usize) -> Shadow {
        let (sin, cos) = self.angles[view].sin_cos();
        let [middle_row, middle_column] = self.middle();
        let along = |x: f64, y: f64, constant: f64| {
            let (per_row, per_column) = (-y * self.pixel_size, x * self.pixel_size);
            let constant = constant - middle_row * per_row - middle_column * per_column;
            Affine { constant, per_row, per_column }
        };
        let scale = self.magnification() / self.spacing;
        let nearness = self.fan.map_or(0.0, |fan| fan.source_to_axis.recip());
        Shadow {
            offset: along(scale * cos, scale * sin, 0.0),
            depth: along(-nearness * sin, nearness * cos, 1.0),
        }
    }

    pub(super) fn ray(&self, view: usize, detector: usize) -> Ray {
        let (sin, cos) = self.angles[view].sin_cos();
        // The ray passes through this point of the line through the axis that is parallel to the detector.
        let offset = (detector as f64 - self.centre) * self.spacing / self.magnification();
        let tilt = self.fan.map_or(0.0, |fan| offset / fan.source_to_axis);
        let [middle_row, middle_column] = self.middle();
        let point =
            [middle_row - offset * sin / self.pixel_size, middle_column + offset * cos / self.pixel_size];
        let direction = [-(cos + tilt * sin), tilt * cos - sin];
        let axis = usize::from(direction[1].abs() > direction[0].abs());
        let slope = direction[1 - axis] / direction[axis];
        Ray {
            axis,
            rises: direction[axis] > 0.0,
            start: point[1 - axis] - point[axis] * slope,
            slope,
            length: slope.hypot(1.0) * self.pixel_size,
        }
    }

    fn middle(&self) -> [f64; 2] {
        self.shape.map(|len| (len as f64 - 1.0) / 2.0)
    }
}
