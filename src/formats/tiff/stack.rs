//! How pages form an array, by the description that ImageJ, OME or tifffile left in the first.

use super::page::Page;
use crate::error::Result;
use crate::formats::AxisKind::{self, Channel, Frame, Space};
use crate::formats::limits::damaged;

/// More than any instrument writes.
const MAX_AXES: usize = 32;

pub struct Stack {
    pub shape: Vec<usize>,
    pub axes: Vec<AxisKind>,
}

/// A setting in a description by ImageJ, which has one `key=value` on each line.
pub fn imagej<'a>(description: &'a str, key: &str) -> Option<&'a str> {
    let mut lines = description.strip_prefix("ImageJ=")?.lines();
    lines.find_map(|line| line.strip_prefix(key)?.strip_prefix('=')).map(str::trim)
}

/// An attribute of the first `Pixels` element in OME-XML.
pub fn ome<'a>(description: &'a str, attribute: &str) -> Option<&'a str> {
    let element = description.split_once("Pixels ")?.1.split('>').next()?;
    let (_, rest) = element.split_once(&format!("{attribute}="))?;
    rest.split(['"', '\'']).nth(1)
}

/// A member of a description by tifffile, which is a JSON object.
pub fn tifffile(description: &str, key: &str) -> Option<serde_json::Value> {
    serde_json::from_str::<serde_json::Value>(description).ok()?.get(key).cloned()
}

impl Stack {
    /// The stack of a file that has `pages` pages like `page`. It may claim more if there is only one.
    pub fn described(description: &str, page: &Page, pages: usize) -> Result<Self> {
        if description.starts_with("ImageJ=") {
            return Self::by_imagej(description, page, pages);
        }
        // Editors copy a description without correcting it, so one that does not fit is ignored.
        let described =
            Self::by_tifffile(description, page, pages).or_else(|| Self::by_ome(description, page, pages));
        Ok(described.unwrap_or_else(|| Self::over(&[(pages, Space)], page)))
    }

    /// Leading axes of length 1 are left out, as tifffile leaves them out.
    fn over(leading: &[(usize, AxisKind)], page: &Page) -> Self {
        let (mut shape, mut axes): (Vec<_>, Vec<_>) =
            leading.iter().copied().filter(|&(length, _)| length != 1).unzip();
        shape.extend(&page.shape);
        axes.extend(&page.axes);
        Self { shape, axes }
    }

    fn by_imagej(description: &str, page: &Page, pages: usize) -> Result<Self> {
        let count = |key| imagej(description, key).and_then(|text| text.parse::<usize>().ok());
        let images = count("images").unwrap_or(pages);
        if pages > 1 && images > pages {
            return Err(damaged(
                "TIFF",
                format!("the description promises {images} pages, and there are {pages}"),
            ));
        }
        let images = images.max(pages);
        let leading = [("frames", Frame), ("slices", Space), ("channels", Channel)]
            .map(|(key, kind)| (count(key).unwrap_or(1), kind));
        Ok(if product(&leading) == images {
            Self::over(&leading, page)
        } else {
            Self::over(&[(images, Space)], page)
        })
    }

    fn by_ome(description: &str, page: &Page, pages: usize) -> Option<Self> {
        let samples = page.axes.iter().position(|&kind| kind == Channel).map_or(1, |axis| page.shape[axis]);
        let axis = |letter| {
            let length: usize = ome(description, &format!("Size{letter}"))?.parse().ok()?;
            Some((if letter == 'C' { length / samples } else { length }, kind_of(letter)))
        };
        let order =
            ome(description, "DimensionOrder")?.strip_prefix("XY").filter(|order| order.len() == 3)?;
        let leading: Vec<_> = order.chars().rev().map(axis).collect::<Option<_>>()?;
        (1..=pages).contains(&product(&leading)).then(|| Self::over(&leading, page))
    }

    fn by_tifffile(description: &str, page: &Page, pages: usize) -> Option<Self> {
        let shape: Vec<usize> = match description.strip_prefix("shape=(") {
            Some(old) => old
                .split(')')
                .next()?
                .split(',')
                .map(|length| length.trim().parse().ok())
                .collect::<Option<_>>()?,
            None => serde_json::from_value(tifffile(description, "shape")?).ok()?,
        };
        if shape.len() > MAX_AXES {
            return None;
        }
        // The page's axes are the last ones. Those of length 1 may be on either side alone.
        let mut axes = vec![Space; shape.len()];
        let mut long = (0..shape.len()).rev().filter(|&axis| shape[axis] != 1);
        for (&length, &kind) in page.shape.iter().zip(&page.axes).rev().filter(|(length, _)| **length != 1) {
            axes[long.next().filter(|&axis| shape[axis] == length)?] = kind;
        }
        let claimed = long.map(|axis| shape[axis]).fold(1, usize::saturating_mul);
        let is_one_run = pages == 1 && tifffile(description, "truncated").is_some_and(|flag| flag == true);
        let letters = tifffile(description, "axes");
        if let Some(letters) = letters
            .as_ref()
            .and_then(|letters| letters.as_str())
            .filter(|text| text.chars().count() == axes.len())
        {
            axes = letters.chars().map(kind_of).collect();
        }
        (claimed == pages || is_one_run).then_some(Self { shape, axes })
    }
}

fn product(axes: &[(usize, AxisKind)]) -> usize {
    axes.iter().map(|&(length, _)| length).fold(1, usize::saturating_mul)
}

fn kind_of(letter: char) -> AxisKind {
    match letter {
        'T' => Frame,
        'C' | 'S' => Channel,
        _ => Space,
    }
}
