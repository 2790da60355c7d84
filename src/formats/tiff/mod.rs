//! TIFF and BigTIFF, with the stacks that ImageJ, OME, tifffile and microscopes describe in their first page.

mod calibration;
mod directory;
mod imagej;
mod microscopes;
mod ome;
mod page;
mod stack;
mod write;

use ndarray::{ArrayD, Axis};
use tiff::decoder::{Decoder, Limits};
use tiff::tags::Tag;

use super::axes::SpaceOrder;
use super::guard::guarded;
use super::limits::{MAX_VALUES, damaged, product};
use super::window::{Window, each_index, flat, lengths};
use super::{AxesBasis, Choice, Container, Format, Image, Opened, Part, Source};
use crate::error::Result;
pub(super) use calibration::Calibration;
use directory::{DESCRIPTION, Directories, Patched};
use page::Page;
use stack::{Planes, Stack};
pub(super) use write::encode;

type Reader = Decoder<Patched>;

/// The bits of NewSubfileType that mark a thumbnail or a transparency mask.
const AUXILIARY: u32 = 0b101;
/// GDAL's tag for the value that marks a pixel without data.
const NO_DATA: usize = 42113;

pub(super) struct Tiff;

impl Container for Tiff {
    fn name(&self) -> &'static str {
        "TIFF"
    }

    fn recognises(&self, source: &Source) -> bool {
        [b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"].iter().any(|magic| source.start().starts_with(*magic))
    }

    fn space_order(&self) -> SpaceOrder {
        SpaceOrder::Zyx
    }

    fn open(&self, source: &Source, part: Option<&str>, _: &Choice) -> Result<Opened> {
        let mut file = File::open(source)?;
        let (page, numbers) = file.like_pages()?;
        let (first, description) = (numbers[0], file.directories.text(numbers[0], DESCRIPTION)?);
        let from_tags = file.calibration(first)?;
        let series = ome::Series::find(&description, &mut file, part)?;
        let (stack, page, mut calibration) = match &series {
            Some(series) => (series.stack.clone(), series.page.clone(), series.calibration(from_tags)),
            None => {
                let (stack, calibration) = match microscopes::describe(&file.directories, &page, &numbers)? {
                    Some(found) => found,
                    None => {
                        (Stack::described(&description, &page, &numbers)?, from_tags.described(&description))
                    }
                };
                (stack, page, calibration)
            }
        };
        calibration.orientation = file.directories.orientation(first);

        let kinds = stack.roles.iter().map(|role| role.kind()).collect();
        let stored = page.describe(file.directories.order);
        let mut image = Image::unread(Format::Tiff, &stack.shape, kinds, stored).declaring(&stack.roles);
        image.axes_basis = if stack.is_declared { AxesBasis::Declared } else { AxesBasis::Guessed };
        image.inverted = file.directories.is_inverted(first);
        image = match series {
            Some(series) => series.annotate(image),
            None if numbers.len() < file.directories.len() => {
                let (read, all) = (numbers.len(), file.directories.len());
                image.noting(
                    "pages read",
                    format!("{read} of {all}: the others are thumbnails or other images"),
                )
            }
            None => image,
        };
        let blank =
            file.directories.text(first, NO_DATA)?.trim().parse().ok().map(|blank| page.as_stored(blank));
        let curve = imagej::Curve::of(&description, &page)?;
        let ambiguity = ome::fault(&description).filter(|_| numbers.len() > 1);
        let ambiguity = ambiguity.map(|fault| {
            fault.help("say what the pages are with data.axes, as in \"zyx\", or export the file again")
        });
        let opened = Opened::lazy(calibration.attach(image), move |window| file.read(&stack, &page, window));
        Ok(curve
            .into_iter()
            .fold(Opened { ambiguity, ..opened }.blanking(blank), |opened, curve| curve.apply(opened)))
    }

    fn contents(&self, source: &Source) -> Result<Vec<Part>> {
        let description = Directories::parse_first(source, 1)?.text(0, DESCRIPTION)?;
        Ok(ome::contents(&description, source))
    }
}

/// The orientation in a block of Exif data, which is a TIFF file without pixels.
pub(super) fn exif_orientation(exif: &[u8]) -> Option<u16> {
    Directories::parse_first(&Source::in_memory(exif.to_vec()), 1).ok()?.orientation(0)
}

struct File {
    directories: Directories,
    reader: Reader,
}

impl File {
    fn open(source: &Source) -> Result<Self> {
        let directories = Directories::parse(source)?;
        let mut limits = Limits::default();
        limits.decoding_buffer_size = 8 * MAX_VALUES;
        limits.intermediate_buffer_size = source.len();
        let reader = guarded("TIFF", || Decoder::new(directories.for_decoder()))?.with_limits(limits);
        Ok(Self { directories, reader })
    }

    /// Goes to a page.
    fn page(&mut self, number: usize) -> Result<Page> {
        guarded("TIFF", || self.reader.seek_to_image(number))?;
        Page::current(&mut self.reader, self.directories.width(number)?)
    }

    fn calibration(&mut self, number: usize) -> Result<Calibration> {
        self.page(number)?;
        Ok(Calibration::from_tags(&mut self.reader).unwrap_or_default())
    }

    /// The first full image's layout, and the numbers of all pages that share it.
    fn like_pages(&mut self) -> Result<(Page, Vec<usize>)> {
        let mut found: Option<(Page, Vec<usize>)> = None;
        for number in 0..self.directories.len() {
            guarded("TIFF", || self.reader.seek_to_image(number))?;
            let role: Option<u32> = guarded("TIFF", || self.reader.find_tag_unsigned(Tag::NewSubfileType))?;
            if role.unwrap_or(0) & AUXILIARY != 0 && self.directories.len() > 1 {
                continue;
            }
            let page = Page::current(&mut self.reader, self.directories.width(number)?)?;
            let (first, numbers) = found.get_or_insert_with(|| (page.clone(), Vec::new()));
            if first.is_like(&page) {
                numbers.push(number);
            }
        }
        found.ok_or_else(|| damaged("TIFF", "there are only thumbnails"))
    }

    fn read_page(&mut self, number: usize, like: &Page, window: &Window) -> Result<ArrayD<f64>> {
        let page = self.page(number)?;
        if !page.is_like(like) {
            return Err(damaged("TIFF", "the planes of a stack differ in size or type"));
        }
        page.read(&mut self.reader, &self.directories, window)
    }

    /// Reads the pages that the window touches. Those that the description lists and no file has are NaN.
    fn read(mut self, stack: &Stack, page: &Page, window: &Window) -> Result<ArrayD<f64>> {
        let (leading, inner) = stack.split(page, window);
        let places = match &stack.planes {
            Planes::OneRun(number) => {
                self.page(*number)?;
                return page
                    .run(&mut self.reader, &self.directories, &stack.shape)?
                    .read(&self.directories.source, window);
            }
            Planes::Listed(places) => places,
        };
        let mut values = ArrayD::zeros([vec![product(&lengths(leading))], lengths(&inner)].concat());
        let mut other: Option<(&std::path::Path, Self)> = None;
        for (index, mut plane) in each_index(leading).zip(values.axis_iter_mut(Axis(0))) {
            match places.get(&flat(&index, &stack.shape)) {
                None => plane.fill(f64::NAN),
                Some((None, number)) => plane.assign(&self.read_page(*number, page, &inner)?),
                Some((Some(path), number)) => {
                    let mut file = match other.take() {
                        Some((open, file)) if open == &**path => file,
                        _ => Source::open(path)
                            .and_then(|source| Self::open(&source))
                            .map_err(|error| error.at(path.display()))?,
                    };
                    plane.assign(
                        &file.read_page(*number, page, &inner).map_err(|error| error.at(path.display()))?,
                    );
                    other = Some((path, file));
                }
            }
        }
        Ok(values.into_shape_with_order(lengths(window)).expect("only axes of length 1 differ"))
    }
}
