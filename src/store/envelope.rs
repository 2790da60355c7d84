//! An envelope (magic, version, length, checksum) that is checked before its body is decoded.
//!
//! A body can be as large as a chain's memory, so it is never held whole.

use std::io::{self, BufWriter, Read, Write};

use serde::de::DeserializeOwned;

use super::FORMAT_VERSION;

const MAGIC: &[u8; 8] = b"IPULACKP";
pub const HEADER_LEN: u64 = 20;
const CHECKSUM_LEN: u64 = 4;
const BUFFER: usize = 1 << 18;
/// The most that [`peek`] needs.
pub const PEEK_LEN: usize = 256;

#[derive(Debug, PartialEq)]
pub enum Unreadable {
    Damaged(&'static str),
    Newer(u32),
}

/// Of a sound envelope.
#[derive(Debug, PartialEq)]
pub struct Label {
    pub version: u32,
    pub body_len: u64,
}

/// `LIMIT` is the most bytes that are decoded.
pub fn encoding<const LIMIT: usize>() -> impl bincode::config::Config {
    bincode::config::standard().with_fixed_int_encoding().with_limit::<LIMIT>()
}

/// The body is these pieces, one after another.
pub fn seal(version: u32, pieces: &[&[u8]], out: &mut dyn Write) -> io::Result<()> {
    let len: u64 = pieces.iter().map(|piece| piece.len() as u64).sum();
    let header = [MAGIC.as_slice(), &version.to_le_bytes(), &len.to_le_bytes()].concat();
    let (mut out, mut hasher) = (BufWriter::with_capacity(BUFFER, out), crc32fast::Hasher::new());
    // A stretch is written while the checksum has left it in the cache.
    for stretch in [header.as_slice()].iter().chain(pieces).flat_map(|piece| piece.chunks(BUFFER)) {
        hasher.update(stretch);
        out.write_all(stretch)?;
    }
    out.write_all(&hasher.finalize().to_le_bytes())?;
    out.flush()
}

/// Reads an envelope of `len` bytes to its end.
pub fn check(mut file: impl Read, len: u64) -> io::Result<Result<Label, Unreadable>> {
    let Some(body_len) = len.checked_sub(HEADER_LEN + CHECKSUM_LEN) else {
        return Ok(Err(Unreadable::Damaged("it is cut short")));
    };
    let (mut header, mut checksum) = ([0; HEADER_LEN as usize], [0; CHECKSUM_LEN as usize]);
    file.read_exact(&mut header)?;
    if !header.starts_with(MAGIC) {
        return Ok(Err(Unreadable::Damaged("it does not start as a checkpoint does")));
    }
    if header[12..] != body_len.to_le_bytes() {
        return Ok(Err(Unreadable::Damaged("its length is wrong")));
    }
    let (mut hasher, mut buffer) = (crc32fast::Hasher::new(), vec![0; body_len.min(BUFFER as u64) as usize]);
    hasher.update(&header);
    for start in (0..body_len).step_by(BUFFER) {
        let stretch = &mut buffer[..(body_len - start).min(BUFFER as u64) as usize];
        file.read_exact(stretch)?;
        hasher.update(stretch);
    }
    file.read_exact(&mut checksum)?;
    // The checksum comes before the version, so that a flipped bit is not taken for a newer format.
    if hasher.finalize() != u32::from_le_bytes(checksum) {
        return Ok(Err(Unreadable::Damaged("its checksum is wrong")));
    }
    let version = u32::from_le_bytes([header[8], header[9], header[10], header[11]]);
    Ok(if version > FORMAT_VERSION {
        Err(Unreadable::Newer(version))
    } else {
        Ok(Label { version, body_len })
    })
}

/// Decodes the first fields from the start of an envelope. Nothing vouches for them.
pub fn peek<T: DeserializeOwned>(start: &[u8]) -> Option<T> {
    let body = start.get(HEADER_LEN as usize..).filter(|_| start.starts_with(MAGIC))?;
    bincode::serde::decode_from_slice(body, encoding::<PEEK_LEN>()).ok().map(|(fields, _)| fields)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sealed_as(version: u32) -> Vec<u8> {
        let mut bytes = Vec::new();
        seal(version, &[b"head", b"", b"and tail"], &mut bytes).unwrap();
        bytes
    }

    fn checked(bytes: &[u8]) -> Result<Label, Unreadable> {
        check(bytes, bytes.len() as u64).unwrap()
    }

    #[test]
    fn every_truncation_and_every_flipped_bit_is_detected() {
        let sealed = sealed_as(1);
        assert_eq!(checked(&sealed), Ok(Label { version: 1, body_len: 12 }));
        for at in 0..sealed.len() {
            assert!(matches!(checked(&sealed[..at]), Err(Unreadable::Damaged(_))));
            for bit in 0..8 {
                let mut flipped = sealed.clone();
                flipped[at] ^= 1 << bit;
                assert!(matches!(checked(&flipped), Err(Unreadable::Damaged(_))));
            }
        }
    }

    #[test]
    fn a_newer_version_is_told_from_damage() {
        assert_eq!(checked(&sealed_as(FORMAT_VERSION + 1)), Err(Unreadable::Newer(FORMAT_VERSION + 1)));
    }
}
