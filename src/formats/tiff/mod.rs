//! TIFF and BigTIFF, with the stacks that ImageJ, OME and tifffile describe in their first page.

mod calibration;
mod directory;
mod page;
mod stack;
mod write;

use std::io::Cursor;

use tiff::decoder::{Decoder, Limits};
use tiff::tags::Tag;

use super::guard::guarded;
use super::limits::{MAX_VALUES, count_values, damaged};
use super::samples::from_c_order;
use super::{Choice, Container, Format, Image};
use crate::error::Result;
pub(super) use calibration::Calibration;
use directory::Directories;
use page::Page;
use stack::Stack;
pub(super) use write::encode;

type Reader<'a> = Decoder<Cursor<&'a [u8]>>;

/// The bits of NewSubfileType that mark a thumbnail or a transparency mask.
const AUXILIARY: u32 = 0b101;

pub(super) struct Tiff;

impl Container for Tiff {
    const NAME: &str = "TIFF";

    fn recognises(bytes: &[u8]) -> bool {
        [b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"].iter().any(|magic| bytes.starts_with(*magic))
    }

    fn decode(bytes: &[u8], _: &Choice) -> Result<Image> {
        let directories = Directories::parse(bytes)?;
        let adjusted = directories.for_decoder();
        let mut reader = open(&adjusted)?;
        let (page, mut numbers) = like_pages(&mut reader, &directories)?;
        let description = directories.description(numbers[0])?;
        let stack = Stack::described(&description, &page, numbers.len())?;
        let count = count_values(&stack.shape)?;
        page.check_fits(count, bytes.len())?;
        numbers.truncate(count / page.len());

        guarded("TIFF", || reader.seek_to_image(numbers[0]))?;
        let calibration = Calibration::read(&mut reader, &description);
        let values = if numbers.len() * page.len() < count {
            page.read_run(&mut reader, bytes, &stack.shape, directories.order)?
        } else {
            let mut values = Vec::with_capacity(count);
            for &number in &numbers {
                guarded("TIFF", || reader.seek_to_image(number))?;
                values.extend(page.read(&mut reader)?);
            }
            values
        };

        let stored = page.describe(directories.order);
        let mut image = Image::new(Format::Tiff, from_c_order(&stack.shape, values)?, stack.axes, stored);
        if numbers.len() < directories.len() {
            let note = format!(
                "{} of {}: the others are thumbnails or other images",
                numbers.len(),
                directories.len()
            );
            image = image.noting("pages read", note);
        }
        image.inverted = directories.is_inverted(numbers[0]);
        Ok(calibration.attach(image))
    }
}

fn open(bytes: &[u8]) -> Result<Reader<'_>> {
    let mut limits = Limits::default();
    limits.decoding_buffer_size = 8 * MAX_VALUES;
    limits.intermediate_buffer_size = bytes.len();
    Ok(guarded("TIFF", || Decoder::new(Cursor::new(bytes)))?.with_limits(limits))
}

/// The first full image's layout, and the numbers of all pages that share it.
fn like_pages(reader: &mut Reader<'_>, directories: &Directories<'_>) -> Result<(Page, Vec<usize>)> {
    let mut found: Option<(Page, Vec<usize>)> = None;
    for number in 0..directories.len() {
        guarded("TIFF", || reader.seek_to_image(number))?;
        let role: Option<u32> = guarded("TIFF", || reader.find_tag_unsigned(Tag::NewSubfileType))?;
        if role.unwrap_or(0) & AUXILIARY != 0 && directories.len() > 1 {
            continue;
        }
        let page = Page::current(reader, directories.width(number)?)?;
        let (first, numbers) = found.get_or_insert_with(|| (page.clone(), Vec::new()));
        if first.is_like(&page) {
            numbers.push(number);
        }
    }
    found.ok_or_else(|| damaged("TIFF", "there are only thumbnails"))
}
