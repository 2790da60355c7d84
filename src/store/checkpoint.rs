//! One checkpoint: all that shapes a chain's future, and how much of its other files is committed.
//!
//! Its arrays go straight between the chain's memory and the file, and can be read in parts.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use bytemuck::Pod;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::envelope::{self, HEADER_LEN, Label, Unreadable};
use super::journal::Extent;
use super::{FIRST_VERSION, SECOND_VERSION};
use crate::diagnostics::Moments;
use crate::diagnostics::streamed::Stretch;
use crate::error::{Error, ErrorKind, IoContext, Result};
use crate::numeric::{Rng, Stream};

/// Far above the size of any field that is not an array.
const FIELD_LIMIT: usize = 1 << 16;

/// The committed start of each level's file.
pub type Levels = BTreeMap<u32, Extent>;

/// The fields before the arrays. Their order is the stored format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Checkpoint {
    pub run_id: String,
    pub stream: Stream,
    /// Steps taken, warm-up included.
    pub steps: u64,
    pub solver: SolverTotals,
    pub trace: Extent,
    pub draws: Levels,
    pub rng: Rng,
    /// Only a streamed run has it, and only format 2 holds it.
    #[serde(skip)]
    pub traced: Option<Levels>,
}

/// Totals over the steps after warm-up.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct SolverTotals {
    pub inner_iterations: u64,
    pub missed_tolerance: u64,
    pub largest_certificate: f64,
}

/// The arrays of a checkpoint that is being written.
pub struct Contents<'a> {
    /// Of one of the sampler's values.
    pub value_bytes: usize,
    pub state: Vec<&'a [u8]>,
    pub moments: &'a Moments,
    pub streamed: Vec<&'a [u8]>,
}

fn encoded(field: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::new();
    bincode::serde::encode_into_std_write(field, &mut bytes, envelope::encoding::<FIELD_LIMIT>())
        .expect("plain data, to memory");
    bytes
}

impl Checkpoint {
    pub(super) fn write(&self, contents: &Contents<'_>, out: &mut dyn Write) -> io::Result<()> {
        let Contents { value_bytes, state, moments, streamed } = contents;
        // Each entry is some small fields, and the array that follows them.
        let mut entries: Vec<(Vec<u8>, &[u8])> = vec![(encoded(self), &[])];
        entries.extend(self.traced.iter().map(|traced| (encoded(traced), &[][..])));
        entries.push((encoded(&state.len()), &[]));
        let tag = u32::from(*value_bytes == 8);
        entries.extend(state.iter().map(|&array| (encoded(&(tag, array.len() / value_bytes)), array)));
        for sums in [&moments.sums, &moments.squares] {
            entries.push((encoded(&sums.len()), bytemuck::cast_slice(sums)));
        }
        if self.traced.is_some() {
            entries.push((encoded(&streamed.len()), &[]));
            entries.extend(streamed.iter().map(|&array| (encoded(&array.len()), array)));
        }
        let pieces: Vec<&[u8]> = entries.iter().flat_map(|(fields, array)| [fields, *array]).collect();
        envelope::seal(if self.traced.is_some() { SECOND_VERSION } else { FIRST_VERSION }, &pieces, out)
    }
}

/// Where an array's bytes lie in the file.
type Place = Range<u64>;

/// A sound checkpoint, whose arrays are still on the disk.
pub struct Saved {
    pub number: u64,
    pub checkpoint: Checkpoint,
    path: PathBuf,
    /// While it is open, a live chain that deletes it does no harm.
    file: Option<File>,
    pub value_bytes: usize,
    state: Vec<Place>,
    moments: [Place; 2],
    streamed: Vec<Place>,
}

/// Goes through a body's fields, and steps over its arrays.
struct Fields<'a>(BufReader<&'a File>);

impl Fields<'_> {
    fn next<T: DeserializeOwned>(&mut self) -> Option<T> {
        bincode::serde::decode_from_std_read(&mut self.0, envelope::encoding::<FIELD_LIMIT>()).ok()
    }

    fn array(&mut self, value_bytes: usize) -> Option<Place> {
        let len = self.next::<u64>()?.checked_mul(value_bytes as u64)?;
        let start = self.0.stream_position().ok()?;
        self.0.seek_relative(len.try_into().ok()?).ok().map(|()| start..start + len)
    }
}

impl Saved {
    pub(super) fn open(path: &Path, number: u64) -> io::Result<Result<Self, Unreadable>> {
        let file = File::open(path)?;
        let label = envelope::check(Read::by_ref(&mut &file), file.metadata()?.len())?;
        (&file).seek(SeekFrom::Start(HEADER_LEN))?;
        let decoded = |label| {
            Self::decode(&file, &label, path, number)
                .ok_or(Unreadable::Damaged("its content cannot be decoded"))
        };
        Ok(label.and_then(decoded).map(|saved| Self { file: Some(file), ..saved }))
    }

    fn decode(file: &File, label: &Label, path: &Path, number: u64) -> Option<Self> {
        let (mut fields, is_streamed) = (Fields(BufReader::new(file)), label.version >= SECOND_VERSION);
        let mut checkpoint: Checkpoint = fields.next()?;
        checkpoint.traced = if is_streamed { Some(fields.next()?) } else { None };
        let (mut state, mut value_bytes) = (Vec::new(), 4);
        for _ in 0..fields.next::<u64>()? {
            value_bytes = *[4, 8].get(fields.next::<u32>()? as usize)?;
            state.push(fields.array(value_bytes)?);
        }
        let moments = [fields.array(8)?, fields.array(8)?];
        let arrays = if is_streamed { fields.next::<u64>()? } else { 0 };
        let streamed = (0..arrays).map(|_| fields.array(1)).collect::<Option<_>>()?;
        let saved = Self {
            number,
            checkpoint,
            path: path.to_owned(),
            file: None,
            value_bytes,
            state,
            moments,
            streamed,
        };
        (fields.0.stream_position().ok()? == HEADER_LEN + label.body_len).then_some(saved)
    }

    /// Gives up the descriptor. Each read then opens the file again.
    pub fn close(&mut self) {
        self.file = None;
    }

    fn misfit(&self) -> Error {
        Error::new(ErrorKind::Io, "the checkpoint does not fit this run's sampler").at(self.path.display())
    }

    fn read(&self, at: u64, out: &mut [u8]) -> Result<()> {
        match &self.file {
            Some(file) => file.read_exact_at(out, at),
            None => File::open(&self.path).and_then(|file| file.read_exact_at(out, at)),
        }
        .doing("read the checkpoint", &self.path)
    }

    fn values<T: Pod>(&self, place: Option<&Place>, which: Range<usize>) -> Result<Vec<T>> {
        let bytes = |values: usize| (values * size_of::<T>()) as u64;
        let place =
            place.filter(|place| bytes(which.end) <= place.end - place.start).ok_or_else(|| self.misfit())?;
        let mut values = bytemuck::zeroed_vec(which.len());
        self.read(place.start + bytes(which.start), bytemuck::cast_slice_mut(&mut values)).map(|()| values)
    }

    fn fill(&self, places: &[Place], arrays: Vec<&mut [u8]>) -> Result<()> {
        if !places
            .iter()
            .map(|place| place.end - place.start)
            .eq(arrays.iter().map(|array| array.len() as u64))
        {
            return Err(self.misfit());
        }
        places.iter().zip(arrays).try_for_each(|(place, array)| self.read(place.start, array))
    }

    pub fn restore_state<T: Pod>(&self, arrays: Vec<&mut [T]>) -> Result<()> {
        self.fill(&self.state, arrays.into_iter().map(bytemuck::cast_slice_mut).collect())
    }

    pub fn restore_streamed(&self, arrays: Vec<&mut [u8]>) -> Result<()> {
        self.fill(&self.streamed, arrays)
    }

    pub fn moments(&self, pixels: Range<usize>) -> Result<Moments> {
        let [sums, squares] = self.moments.each_ref().map(|place| self.values(Some(place), pixels.clone()));
        Ok(Moments { sums: sums?, squares: squares? })
    }

    /// `steps` are those after warm-up.
    pub fn stretch(&self, pixels: Range<usize>, steps: u64) -> Result<Stretch> {
        Ok(Stretch {
            steps,
            histograms: self.values(self.streamed.first(), pixels.clone())?,
            histories: self.values(self.streamed.get(1), pixels.clone())?,
            moments: self.moments(pixels)?,
        })
    }

    /// The sums of so many blocks of one size, counted from the smallest.
    pub fn block_sums(&self, size: usize, blocks: usize) -> Result<Vec<[f64; 2]>> {
        self.values(self.streamed.get(2 + size), 0..blocks)
    }

    /// The sampler's arrays and the streamed ones, in words of four bytes.
    pub(super) fn words(&self) -> Result<[Vec<Vec<u32>>; 2]> {
        let whole = |place: &Place| self.values(Some(place), 0..((place.end - place.start) / 4) as usize);
        let [state, streamed] =
            [&self.state, &self.streamed].map(|places| places.iter().map(whole).collect::<Result<_>>());
        Ok([state?, streamed?])
    }

    pub(super) fn pixels(&self) -> usize {
        ((self.moments[0].end - self.moments[0].start) / 8) as usize
    }
}
