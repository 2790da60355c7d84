//! The Rice code of tile-compressed FITS: differences between neighbours, coded in blocks.

/// Reads bits from the highest of each byte.
struct Bits<'a> {
    bytes: std::slice::Iter<'a, u8>,
    held: u64,
    count: u32,
}

impl Bits<'_> {
    /// At most 32 bits.
    fn take(&mut self, wanted: u32) -> Option<u32> {
        while self.count < wanted {
            self.held = self.held << 8 | u64::from(*self.bytes.next()?);
            self.count += 8;
        }
        self.count -= wanted;
        Some((self.held >> self.count & ((1 << wanted) - 1)) as u32)
    }

    fn zeros_before_a_one(&mut self) -> Option<u32> {
        let mut zeros = 0_u32;
        while self.take(1)? == 0 {
            zeros = zeros.checked_add(1)?;
        }
        Some(zeros)
    }
}

/// `count` pixels of `pixel_bytes` bytes each, or `None` if the stream is not that.
pub fn decode(stream: &[u8], count: usize, pixel_bytes: usize, block: usize) -> Option<Vec<f64>> {
    // Each block starts with a code: 0 for no differences, `verbatim` for plain ones, and otherwise
    // one more than the number of low bits that follow each difference's unary high part.
    let (code_bits, verbatim) = match pixel_bytes {
        1 => (3, 7),
        2 => (4, 15),
        4 => (5, 26),
        _ => return None,
    };
    let width = 8 * pixel_bytes as u32;
    let mut bits = Bits { bytes: stream.iter(), held: 0, count: 0 };
    let mut pixel = bits.take(width)?;
    let mut pixels = Vec::new();
    while pixels.len() < count {
        let code = bits.take(code_bits)?;
        for _ in 0..block.min(count - pixels.len()) {
            let folded = match code {
                0 => 0,
                _ if code < verbatim => bits.zeros_before_a_one()? << (code - 1) | bits.take(code - 1)?,
                _ if code == verbatim => bits.take(width)?,
                _ => return None,
            };
            // Differences 0, −1, 1, −2, … are folded to 0, 1, 2, 3, …
            pixel = pixel.wrapping_add(if folded & 1 == 0 { folded >> 1 } else { !(folded >> 1) });
            pixels.push(match pixel_bytes {
                1 => f64::from(pixel as u8),
                2 => f64::from(pixel as i16),
                _ => f64::from(pixel as i32),
            });
        }
    }
    Some(pixels)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_block_decodes() {
        // From 10: one low bit (0, +2), no differences, then verbatim (−13, which wraps).
        let bits = ["00001010", "010", "10", "0010", "000", "111", "00011001", "0"].concat();
        let stream = u32::from_str_radix(&bits, 2).unwrap().to_be_bytes();
        assert_eq!(decode(&stream, 5, 1, 2).unwrap(), [10.0, 12.0, 12.0, 12.0, 255.0]);
        assert_eq!(decode(&stream[..3], 5, 1, 2), None);
    }
}
