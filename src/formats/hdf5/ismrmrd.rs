//! ISMRMRD's raw data: one record for each line of k-space, with the samples of all coils on HDF5's heap.
//!
//! One Cartesian slice is read, as (phase line, coil, readout). It has the size of the header's encoded space, with
//! frequency zero at the index size/2. What was not acquired is zero.
//!
//! Records that have a trajectory are read as (coil, sample), one after another.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{ArrayD, Axis, Slice as Stretch, concatenate};
use roxmltree::{Document, Node};
use rust_hdf5::{DatatypeMessage, H5Dataset};

use super::file::{File, HEAP_REFERENCE, below};
use crate::error::{Error, Result};
use crate::formats::guard::guarded;
use crate::formats::limits::{check_file_size, count_values, damaged, product, span, unsupported};
use crate::formats::samples::{ByteOrder, Sample, from_c_order};
use crate::formats::sampling::Sampling;
use crate::formats::window::{each_index, lengths};
use crate::formats::{Format, Image, Opened, Role};

// Offsets in a record's header.
const FLAGS: usize = 2;
const SAMPLES: usize = 34;
const COILS: usize = 38;
const DISCARD_BEFORE: usize = 168;
const DISCARD_AFTER: usize = 170;
const CENTRE_SAMPLE: usize = 172;
const ENCODING: usize = 174;
const TRAJECTORY_AXES: usize = 176;
const LINE: usize = 242;
const PARTITION: usize = 244;
/// The second phase encoding, average, slice, contrast, phase, repetition and set, of two bytes each.
const OTHER_COUNTERS: Range<usize> = 244..258;
/// Of those, the ones that tell one image from another.
const IMAGE_COUNTERS: Range<usize> = 248..258;
const HEADER: usize = 340;

/// Noise, navigator, phase correction, feedback, dummy, surface coil and phase stabilisation scans. Flags count from 1.
const NOT_IMAGING: [usize; 9] = [19, 23, 24, 26, 27, 28, 29, 30, 31];
const NOISE: usize = 19;
const REVERSED: usize = 22;

pub struct Acquisitions {
    file: File,
    dataset: H5Dataset,
    /// The group that also holds the XML header.
    group: String,
    /// Where a record has its header, and its references to the samples and the trajectory.
    head: usize,
    data: usize,
    trajectory: usize,
}

struct Record {
    head: Vec<u8>,
    /// References to the heap.
    data: Vec<u8>,
    trajectory: Vec<u8>,
}

impl Record {
    fn number(&self, at: usize) -> usize {
        usize::from(u16::from_le_bytes([self.head[at], self.head[at + 1]]))
    }

    fn is_set(&self, flag: usize) -> bool {
        self.head[FLAGS + (flag - 1) / 8] >> ((flag - 1) % 8) & 1 == 1
    }

    fn is_imaging(&self) -> bool {
        !NOT_IMAGING.into_iter().any(|flag| self.is_set(flag))
    }

    /// One coordinate would only place the samples along a Cartesian line.
    fn has_trajectory(&self) -> bool {
        self.is_imaging() && self.number(TRAJECTORY_AXES) > 1
    }
}

/// Where the acquired indices lie along one axis of the array.
#[derive(Clone, Copy)]
struct Placing {
    size: usize,
    centre: usize,
}

impl Placing {
    /// The array grows if the header's size cannot hold what was acquired. Writers that know no centre leave it at 0.
    fn new(
        acquired: Range<usize>,
        size: Option<usize>,
        centre: Option<usize>,
        usual_centre: Option<usize>,
    ) -> Self {
        let centre = centre.filter(|&centre| centre > 0).or(usual_centre);
        let size = size.unwrap_or(0).max(if centre.is_some() { acquired.len() } else { acquired.end }).max(1);
        Self { size, centre: centre.unwrap_or(size / 2) }
    }

    /// The discrete transform is periodic, so a frequency beyond one end belongs at the other.
    fn of(self, index: usize) -> usize {
        (index + self.size / 2 + self.size - self.centre % self.size) % self.size
    }
}

struct Slice {
    /// Each line's number, and its reference to the heap.
    lines: Vec<(usize, Vec<u8>)>,
    coils: usize,
    /// The samples of a line, and those that are not to be discarded.
    samples: usize,
    kept: Range<usize>,
    rows: Placing,
    columns: Placing,
}

fn refuse(what: &str) -> Error {
    let remedy = "sort the lines into an array with the ismrmrd package, and save that as .npy, as well as any trajectory";
    unsupported(format!("ISMRMRD data with {what}"), remedy)
}

fn text_at<'a>(node: Option<Node<'a, '_>>, path: &str) -> Option<&'a str> {
    let found = path
        .split('/')
        .try_fold(node?, |node, name| node.children().find(|child| child.tag_name().name() == name));
    Some(found?.text()?.trim())
}

impl Acquisitions {
    pub fn of(file: &File, name: &str) -> Option<Self> {
        let (file, path) = file.resolve(name).ok()??;
        let dataset = guarded("HDF5", || file.inner.dataset(&path)).ok()?;
        let DatatypeMessage::Compound { members, .. } = dataset.datatype().ok()? else { return None };
        let member = |name: &str| members.iter().find(|member| member.name == name);
        let (head, data, trajectory) = (member("head")?, member("data")?, member("traj")?);
        let is_known = head.datatype.element_size() as usize == HEADER;
        let group = path.rsplit_once('/').unwrap_or_default().0.to_owned();
        is_known.then_some(Self {
            file,
            dataset,
            group,
            head: head.offset as usize,
            data: data.offset as usize,
            trajectory: trajectory.offset as usize,
        })
    }

    fn records(&self) -> Result<Vec<Record>> {
        let size = self.dataset.element_size().max(1);
        check_file_size(product(&self.dataset.shape()).saturating_mul(size) as u64)?;
        let record = |bytes: &[u8]| {
            Ok(Record {
                head: span(bytes, self.head, HEADER)?.to_vec(),
                data: span(bytes, self.data, HEAP_REFERENCE)?.to_vec(),
                trajectory: span(bytes, self.trajectory, HEAP_REFERENCE)?.to_vec(),
            })
        };
        guarded("HDF5", || self.dataset.read_raw_bytes())?.chunks(size).map(record).collect()
    }

    pub fn has_trajectory(&self) -> Result<bool> {
        Ok(self.records()?.iter().any(Record::has_trajectory))
    }

    /// Looks at one of the encodings in the XML header, if it is there.
    fn with_encoding<T>(&self, number: usize, look: impl FnOnce(Option<Node<'_, '_>>) -> T) -> Result<T> {
        let xml = self.file.text_in(&below(&self.group, "xml"));
        let header = xml
            .as_deref()
            .map(|xml| Document::parse(xml.trim_matches(['\0', '\u{feff}']).trim()))
            .transpose();
        let header =
            header.map_err(|cause| damaged("ISMRMRD", format!("its header does not parse: {cause}")))?;
        let encodings = header.iter().flat_map(|header| header.root_element().children());
        Ok(look(encodings.filter(|node| node.tag_name().name() == "encoding").nth(number)))
    }

    /// The records' arrays, without the samples that are to be discarded, joined along the axis of samples.
    fn joined(&self, records: &[&Record], of_trajectory: bool) -> Result<ArrayD<f64>> {
        let axis = Axis(usize::from(!of_trajectory));
        let of_record = |record: &&Record| {
            let [coils, samples, axes, before, after] =
                [COILS, SAMPLES, TRAJECTORY_AXES, DISCARD_BEFORE, DISCARD_AFTER].map(|at| record.number(at));
            let (reference, shape) = match of_trajectory {
                true => (&record.trajectory, vec![samples, axes]),
                false => (&record.data, vec![coils, samples, 2]),
            };
            let all =
                from_c_order(&shape, Sample::F32.decode(&self.file.on_heap(reference)?, ByteOrder::Little))?;
            let end = samples.saturating_sub(after);
            Ok(all.slice_axis(axis, Stretch::from(before.min(end)..end)).to_owned())
        };
        let claimed = |record: &&Record| {
            record.number(SAMPLES) * (2 * record.number(COILS) + record.number(TRAJECTORY_AXES))
        };
        count_values(&[records.iter().map(claimed).fold(0, usize::saturating_add)])?;
        let arrays: Vec<_> = records.iter().map(of_record).collect::<Result<_>>()?;
        let joined = concatenate(axis, &arrays.iter().map(|array| array.view()).collect::<Vec<_>>());
        Ok(joined
            .map_err(|_| refuse("several numbers of coils or coordinates"))?
            .as_standard_layout()
            .into_owned())
    }

    fn scattered(&self) -> Result<Image> {
        let records = self.records()?;
        let imaging: Vec<_> = records.iter().filter(|record| record.is_imaging()).collect();
        let image_of = |record: &Record| (record.number(ENCODING), record.head[IMAGE_COUNTERS].to_vec());
        if imaging.iter().any(|record| image_of(record) != image_of(imaging[0]) || !record.has_trajectory()) {
            return Err(refuse("several slices, repetitions or encodings"));
        }
        let [x, y, z] = self.with_encoding(imaging[0].number(ENCODING), |encoding| {
            let size =
                |axis| text_at(encoding, &format!("encodedSpace/matrixSize/{axis}"))?.parse::<u16>().ok();
            ["x", "y", "z"].map(|axis| size(axis).map(usize::from))
        })?;
        let (values, places) = (self.joined(&imaging, false)?, self.joined(&imaging, true)?);
        // A slice's third coordinate is by custom a weight for gridding.
        let rank = if z.is_some_and(|z| z <= 1) { 2 } else { places.shape()[1].min(3) };
        if rank == 2 && imaging.iter().any(|record| record.number(PARTITION) != imaging[0].number(PARTITION))
        {
            return Err(refuse("a stack of planes whose third coordinate is not in the trajectory"));
        }
        let is_noise = |record: &&Record| record.is_set(NOISE) && record.number(COILS) == values.shape()[0];
        let noise: Vec<_> = records.iter().filter(is_noise).collect();
        let shape: Option<Vec<usize>> = [z, y, x][3 - rank..].iter().copied().collect();
        let sampling = Sampling {
            trajectory: places.select(Axis(1), &[2, 1, 0][3 - rank..]),
            sd: None,
            noise: (!noise.is_empty()).then(|| self.joined(&noise, false)).transpose()?,
            shape: shape.filter(|shape| count_values(shape).is_ok()),
            sky: None,
            warnings: Vec::new(),
        };
        let mut image = Image::bare(Format::Hdf5, &values.shape()[..2], true, Sample::F32)
            .declaring(&[Role::Channel, Role::X])
            .noting("readouts", format!("{} with a trajectory, and {} of noise", imaging.len(), noise.len()));
        (image.values, image.sampling) = (values, Some(Arc::new(sampling)));
        Ok(image)
    }

    fn slice(&self) -> Result<Slice> {
        let (mut lines, mut first) = (Vec::new(), None);
        for record in self.records()?.into_iter().filter(Record::is_imaging) {
            let sizes = [COILS, SAMPLES, DISCARD_BEFORE, DISCARD_AFTER, CENTRE_SAMPLE, ENCODING];
            let layout = (sizes.map(|at| record.number(at)), record.head[OTHER_COUNTERS].to_vec());
            if record.number(TRAJECTORY_AXES) != 0 || record.is_set(REVERSED) {
                return Err(refuse("reversed lines, or a trajectory of only one coordinate"));
            }
            if *first.get_or_insert_with(|| layout.clone()) != layout {
                return Err(refuse("several slices, repetitions or sizes"));
            }
            lines.push((record.number(LINE), record.data));
        }
        lines.sort();
        if lines.windows(2).any(|pair| pair[0].0 == pair[1].0) {
            return Err(refuse("lines that were acquired twice"));
        }
        let ([coils, samples, before, after, centre, encoding], _) =
            first.ok_or_else(|| refuse("no imaging scan"))?;

        let (name, [height, width, middle]) = self.with_encoding(encoding, |encoding| {
            let paths = [
                "encodedSpace/matrixSize/y",
                "encodedSpace/matrixSize/x",
                "encodingLimits/kspace_encoding_step_1/center",
            ];
            let number = |path| text_at(encoding, path)?.parse::<u16>().ok().map(usize::from);
            (text_at(encoding, "trajectory").map(str::to_owned), paths.map(number))
        })?;
        if let Some(name) = name.filter(|name| name != "cartesian" && name != "epi") {
            return Err(refuse(&format!(
                "the trajectory {name:?}, whose coordinates are not in the records"
            )));
        }
        let (acquired, kept) =
            (lines[0].0..lines[lines.len() - 1].0 + 1, before..samples.saturating_sub(after));
        let rows = Placing::new(acquired, height, middle, None);
        let columns = Placing::new(kept.clone(), width, Some(centre), Some(before + kept.len() / 2));
        Ok(Slice { lines, coils, samples, kept, rows, columns })
    }

    pub fn shape(&self) -> Result<Vec<usize>> {
        let scattered: Vec<_> = self.records()?.into_iter().filter(Record::has_trajectory).collect();
        if let Some(first) = scattered.first() {
            let kept = |record: &Record| {
                record
                    .number(SAMPLES)
                    .saturating_sub(record.number(DISCARD_BEFORE) + record.number(DISCARD_AFTER))
            };
            return Ok(vec![first.number(COILS), scattered.iter().map(kept).sum()]);
        }
        self.slice().map(|slice| vec![slice.rows.size, slice.coils, slice.columns.size])
    }

    pub fn open(self) -> Result<Opened> {
        if self.has_trajectory()? {
            return self.scattered().map(Opened::from);
        }
        let Slice { lines, coils, samples, kept, rows, columns } = self.slice()?;
        let image = Image::bare(Format::Hdf5, &[rows.size, coils, columns.size], true, Sample::F32);
        let image = image.declaring(&[Role::Y, Role::Channel, Role::X]);
        let note = format!(
            "{} of {} acquired, each with {} of {} samples",
            lines.len(),
            rows.size,
            kept.len(),
            columns.size
        );
        Ok(Opened::lazy(image.noting("lines", note), move |window| {
            let mut values = ArrayD::zeros(lengths(window));
            let place =
                |axis: usize, index: usize| window[axis].contains(&index).then(|| index - window[axis].start);
            for (line, reference) in &lines {
                let Some(row) = place(0, rows.of(*line)) else { continue };
                let stored = Sample::F32.decode(&self.file.on_heap(reference)?, ByteOrder::Little);
                let stored = from_c_order(&[coils, samples, 2], stored)?;
                for index in each_index(&[window[1].clone(), kept.clone(), 0..2]) {
                    if let Some(column) = place(2, columns.of(index[1])) {
                        values[[row, index[0] - window[1].start, column, index[2]]] = stored[&index[..]];
                    }
                }
            }
            Ok(values)
        }))
    }
}
