//! Reads the clean images, cuts them into tiles, and holds some out.

use std::path::{Path, PathBuf};

use ndarray::{Array2, ArrayD, Axis, Ix2};

use crate::config::Source;
use crate::error::{Error, Result, show_shape};
use crate::estimate::weights::roughness;
use crate::formats::{self, AxisKind, Choice, Image};
use crate::interrupt;
use crate::problem::Layout;

/// The shortest side of an image that is used.
const SHORTEST: usize = 48;
/// A longer side is cut into equal lengths. Each tile gets a scale of its own, as an image does in a run.
const LONGEST: usize = 320;
/// One image in so many is held out, so there must be that many.
const HELD_OUT: usize = 5;
/// About 400 for each weight.
const FEWEST_PIXELS: usize = 50_000;
/// More add nothing to so few weights. Beyond it, every other tile is dropped.
const MOST_PIXELS: usize = 1 << 25;

/// Tiles whose least value is 0, and whose mean difference of neighbours is 1.
#[derive(Default)]
pub struct Set {
    pub tiles: Vec<Array2<f32>>,
    pub images: usize,
    /// The tiles that were offered, of which one in `2^thinning` is kept.
    offered: usize,
    thinning: u32,
    pixels: usize,
}

impl Set {
    fn add(&mut self, tiles: Vec<Array2<f32>>) {
        self.images += 1;
        for tile in tiles {
            self.offered += 1;
            if (self.offered - 1).is_multiple_of(1 << self.thinning) {
                self.pixels += tile.len();
                self.tiles.push(tile);
            }
            if self.pixels > MOST_PIXELS {
                self.tiles = std::mem::take(&mut self.tiles).into_iter().step_by(2).collect();
                (self.thinning, self.pixels) = (self.thinning + 1, self.tiles.iter().map(Array2::len).sum());
            }
        }
    }
}

/// The path itself, or the images in a folder that is not one stack, in the order of their names.
pub fn files(path: &Path) -> Vec<PathBuf> {
    let entries = (path.is_dir() && !formats::exists(path)).then(|| path.read_dir().ok()).flatten();
    let visible = entries
        .into_iter()
        .flatten()
        .flatten()
        .filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    let mut files: Vec<PathBuf> = visible.map(|entry| entry.path()).filter(|path| path.is_file()).collect();
    files.sort();
    let (files, others): (Vec<_>, Vec<_>) = files.into_iter().partition(|file| formats::exists(file));
    others
        .iter()
        .for_each(|file| tracing::warn!("{}: left out, since it cannot be read as an image", file.display()));
    if files.is_empty() { vec![path.to_owned()] } else { files }
}

/// The images to learn from, and those that are held out.
pub fn read(sources: &[Source<'_>]) -> Result<[Set; 2]> {
    let mut sets = [Set::default(), Set::default()];
    for (number, source) in sources.iter().enumerate() {
        interrupt::poll();
        let name =
            if let Source::File(_) = source { source.to_string() } else { format!("images[{number}]") };
        // The error of a file names it already.
        let is_named = matches!(source, Source::File(_));
        let image = source
            .read(&Choice::default())
            .map_err(|error| if is_named { error } else { error.at(&name) })?;
        let scenes = scenes(&image).ok_or_else(|| {
            let shape = show_shape(image.values.shape());
            Error::bad_input(format!(
                "an image must be at least {SHORTEST}×{SHORTEST} pixels, and this is {shape}"
            ))
            .at(&name)
            .help("leave it out")
        })?;
        let count = scenes.len();
        let usable: Vec<Vec<_>> =
            (scenes.iter().map(|channels| channels.iter().flat_map(tiles).collect::<Vec<_>>()))
                .filter(|tiles| !tiles.is_empty())
                .collect();
        if usable.len() < count {
            let left = count - usable.len();
            tracing::warn!(
                "{name}: left out {left} of {count} images, which are constant or have values that are not finite"
            );
        }
        // Neighbouring slices are alike, so a stack's share is held out in one block, at its end.
        let due = (sets[0].images + sets[1].images + usable.len()) / HELD_OUT - sets[1].images;
        let learned_from = usable.len() - due;
        for (at, tiles) in usable.into_iter().enumerate() {
            sets[usize::from(at >= learned_from)].add(tiles);
        }
    }
    let (images, pixels) = (sets[0].images + sets[1].images, sets[0].pixels + sets[1].pixels);
    if images < HELD_OUT || pixels < FEWEST_PIXELS {
        return Err(Error::bad_input(format!("too few images to learn from: {images} can be used, with {pixels} pixels in all"))
            .help(format!(
                "give at least {HELD_OUT} images or slices, with {FEWEST_PIXELS} pixels in all; or use the built-in weights, \
                 with prior.learned = \"auto\""
            )));
    }
    Ok(sets)
}

/// The channels of each slice or frame. They show one scene, and so are held out together.
fn scenes(image: &Image) -> Option<Vec<Vec<ArrayD<f64>>>> {
    let layout = Layout::new(&image.origin, true);
    if !matches!(layout.frame()[..], [rows, columns] if rows.min(columns) >= SHORTEST) {
        return None;
    }
    // Planes are counted in C order over the axes that do not run within one.
    let outer = (0..image.axes.len()).rev().filter(|&axis| !layout.within[axis]);
    let scene_of = |plane: usize| {
        let (mut rest, mut scene, mut stride) = (plane, 0, 1);
        for (len, kind) in outer.clone().map(|axis| (image.values.len_of(Axis(axis)), image.axes[axis])) {
            if kind != AxisKind::Channel {
                (scene, stride) = (scene + rest % len * stride, stride * len);
            }
            rest /= len;
        }
        scene
    };
    let mut scenes = vec![Vec::new(); scene_of(layout.planes() - 1) + 1];
    layout
        .split(&image.values)
        .into_iter()
        .enumerate()
        .for_each(|(at, plane)| scenes[scene_of(at)].push(plane));
    Some(scenes)
}

fn tiles(plane: &ArrayD<f64>) -> Vec<Array2<f32>> {
    let plane = plane.view().into_dimensionality::<Ix2>().expect("a plane has two axes");
    let [rows, columns] = [plane.nrows(), plane.ncols()].map(|len| len / len.div_ceil(LONGEST));
    let scaled = plane.exact_chunks((rows, columns)).into_iter().filter_map(|tile| {
        let (least, unit) =
            (tile.fold(f64::INFINITY, |least, &value| least.min(value)), roughness(tile.into_dyn()));
        (tile.sum().is_finite() && unit.is_normal())
            .then(|| tile.mapv(|value| ((value - least) / unit) as f32))
    });
    scaled.collect()
}
