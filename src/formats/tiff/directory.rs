//! The directory entries that must be read, or changed, before the decoder sees the file.

use std::borrow::Cow;
use std::collections::HashSet;
use std::ops::Range;

use crate::error::Result;
use crate::formats::limits::{damaged, span};
use crate::formats::samples::ByteOrder;

const WIDTH: usize = 256;
const PHOTOMETRIC: usize = 262;
const DESCRIPTION: usize = 270;
const TILE_WIDTH: usize = 322;

const WHITE_IS_ZERO: usize = 0;
const BLACK_IS_ZERO: usize = 1;
const PALETTE: usize = 3;

const SHORT: usize = 3;
const LONG: usize = 4;
const LONG8: usize = 16;

/// The file's chain of directories, one for each page.
pub struct Directories<'a> {
    bytes: &'a [u8],
    pub order: ByteOrder,
    /// The size of an offset: 4 bytes, or 8 in BigTIFF. An entry is a tag, a type, a count and a value,
    /// of which the last two have this size.
    word: usize,
    /// Where each page's entries are.
    pages: Vec<Range<usize>>,
}

impl<'a> Directories<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let order = if bytes.starts_with(b"MM") { ByteOrder::Big } else { ByteOrder::Little };
        let (word, count_size) = if order.unsigned(bytes, 2, 2)? == 43 { (8, 8) } else { (4, 2) };
        let entry_size = 4 + 2 * word;
        let (mut pages, mut seen, mut total) = (Vec::new(), HashSet::new(), 0);
        let mut next = order.unsigned(bytes, word, word)?;
        while next != 0 {
            let size = order.unsigned(bytes, next, count_size)?.saturating_mul(entry_size);
            let start = next + count_size;
            total += span(bytes, start, size)?.len();
            if !seen.insert(next) || total > bytes.len() {
                return Err(damaged("TIFF", "the directories overlap or form a loop"));
            }
            pages.push(start..start + size);
            next = order.unsigned(bytes, start + size, word)?;
        }
        Ok(Self { bytes, order, word, pages })
    }

    pub fn len(&self) -> usize {
        self.pages.len()
    }

    fn entry(&self, page: usize, tag: usize) -> Option<usize> {
        let mut entries = self.pages[page].clone().step_by(4 + 2 * self.word);
        entries.find(|&entry| self.order.unsigned(self.bytes, entry, 2).ok() == Some(tag))
    }

    fn number(&self, page: usize, tag: usize) -> Option<usize> {
        let entry = self.entry(page, tag)?;
        let size = match self.order.unsigned(self.bytes, entry + 2, 2).ok()? {
            SHORT => 2,
            LONG => 4,
            LONG8 if self.word == 8 => 8,
            _ => return None,
        };
        self.order.unsigned(self.bytes, entry + 4 + self.word, size).ok()
    }

    pub fn width(&self, page: usize) -> Result<usize> {
        self.number(page, WIDTH).ok_or_else(|| damaged("TIFF", "a page has no width"))
    }

    pub fn is_inverted(&self, page: usize) -> bool {
        self.number(page, PHOTOMETRIC) == Some(WHITE_IS_ZERO)
    }

    /// The file as the decoder is to see it.
    ///
    /// White-is-zero and palette pages become plain grey: it would invert the first and refuse the
    /// second, in which ImageJ keeps measurements with a lookup table. Tiled pages are widened to
    /// whole tiles: it reads a part of a tile row by row, and then loses the end of some LZW streams.
    pub fn for_decoder(&self) -> Cow<'a, [u8]> {
        let mut bytes = Cow::Borrowed(self.bytes);
        for page in 0..self.len() {
            let number = |tag| self.number(page, tag);
            let grey = matches!(number(PHOTOMETRIC), Some(WHITE_IS_ZERO | PALETTE)).then_some(BLACK_IS_ZERO);
            let widened = number(WIDTH)
                .zip(number(TILE_WIDTH))
                .and_then(|(width, tile)| width.checked_next_multiple_of(tile));
            for (tag, value) in [(PHOTOMETRIC, grey), (WIDTH, widened)] {
                if let Some((entry, value)) =
                    self.entry(page, tag).zip(value).filter(|_| value != number(tag))
                {
                    self.overwrite(&mut bytes.to_mut()[entry + 2..][..2], LONG);
                    self.overwrite(&mut bytes.to_mut()[entry + 4 + self.word..][..4], value);
                }
            }
        }
        bytes
    }

    fn overwrite(&self, field: &mut [u8], value: usize) {
        field.copy_from_slice(&(value as u64).to_le_bytes()[..field.len()]);
        if self.order == ByteOrder::Big {
            field.reverse();
        }
    }

    pub fn description(&self, page: usize) -> Result<String> {
        let Some(entry) = self.entry(page, DESCRIPTION) else { return Ok(String::new()) };
        let length = self.order.unsigned(self.bytes, entry + 4, self.word)?;
        let field = entry + 4 + self.word;
        let start =
            if length <= self.word { field } else { self.order.unsigned(self.bytes, field, self.word)? };
        let text = span(self.bytes, start, length)?;
        let text = str::from_utf8(text)
            .map_or_else(|_| text.iter().copied().map(char::from).collect(), str::to_owned);
        Ok(text.trim_end_matches('\0').to_owned())
    }
}
