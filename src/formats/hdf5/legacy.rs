//! Files from HDF5 1.6 and before, which old detectors and MATLAB wrote.
//!
//! The crate reads all of them but the message that says where a dataset's values are. Its third version holds the
//! same facts in fewer bytes, so a copy of the file can be brought up to date in place.

use std::collections::BTreeSet;

use crate::formats::limits::product;
use crate::formats::samples::ByteOrder;

const LAYOUT: usize = 8;
const CONTINUATION: usize = 16;
/// The bytes of an entry in a group's table, with addresses of eight bytes.
const ENTRY: usize = 40;

fn number(file: &[u8], start: usize, size: usize) -> Option<usize> {
    ByteOrder::Little.unsigned(file, start, size).ok()
}

/// Rewrites the old messages, and says whether there were any. The file's addresses count from `base`.
pub fn update(file: &mut [u8], base: usize) -> bool {
    let Some(file) = file.get_mut(base..) else { return false };
    let tables = (0..file.len()).filter(|&at| file[at..].starts_with(b"SNOD\x01\0"));
    let entries = tables
        .flat_map(|at| (0..number(file, at + 6, 2).unwrap_or(0)).map(move |entry| at + 8 + ENTRY * entry));
    // An object's header gives its version, and then the length of the messages that follow its 16 bytes.
    let headers =
        entries.filter_map(|entry| number(file, entry + 8, 8)).filter(|&header| file.get(header) == Some(&1));
    let mut blocks: Vec<_> =
        headers.filter_map(|header| Some((header + 16, number(file, header + 8, 4)?))).collect();
    let (mut seen, mut any) = (BTreeSet::new(), false);
    while let Some((mut at, length)) = blocks.pop() {
        let end = at.saturating_add(length);
        while let Some((kind, size)) = number(file, at, 2)
            .filter(|_| at < end && seen.insert(at))
            .and_then(|kind| Some((kind, number(file, at + 2, 2)?)))
        {
            let Some(message) = file.get_mut(at + 8..at + 8 + size) else { break };
            if kind == CONTINUATION {
                blocks.extend(number(message, 0, 8).zip(number(message, 8, 8)));
            } else if let Some(new) = third_version(message).filter(|new| kind == LAYOUT && new.len() <= size)
            {
                message[..new.len()].copy_from_slice(&new);
                any = true;
            }
            at += 8 + size;
        }
    }
    any
}

/// The old message has its version, rank and class, five spare bytes, an address, and lengths of four bytes each.
/// The last length is the size of an element.
fn third_version(old: &[u8]) -> Option<Vec<u8>> {
    let &[1 | 2, rank, class, _, _, _, _, _, ref rest @ ..] = old else { return None };
    let size = 4 * usize::from(rank);
    match class {
        // The values are in the message itself, after their size. There is no address.
        0 => {
            let count = u16::try_from(number(rest, size, 4)?).ok()?;
            Some(
                [&[3, 0], &count.to_le_bytes()[..], rest.get(size + 4..size + 4 + usize::from(count))?]
                    .concat(),
            )
        }
        1 => {
            let lengths: Vec<usize> =
                (8..8 + size).step_by(4).map(|at| number(rest, at, 4)).collect::<Option<_>>()?;
            Some([&[3, 1], rest.get(..8)?, &(product(&lengths) as u64).to_le_bytes()].concat())
        }
        2 => Some([&[3, 2, rank], rest.get(..8 + size)?].concat()),
        _ => None,
    }
}
