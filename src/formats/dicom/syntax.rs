//! Transfer syntaxes: how a DICOM file encodes its elements and its pixels.

use crate::error::Result;
use crate::formats::limits::unsupported;
use crate::formats::samples::ByteOrder;

pub const DECOMPRESS_IT: &str = "decompress the file first, for example with gdcmconv --raw";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Compression {
    Rle,
    Jpeg,
    LosslessJpeg,
    JpegLs,
    Jpeg2000,
}

#[derive(Clone, Copy)]
pub struct Syntax {
    pub name: &'static str,
    pub explicit: bool,
    pub order: ByteOrder,
    pub deflated: bool,
    pub compression: Option<Compression>,
}

impl Syntax {
    pub fn little_endian(explicit: bool) -> Self {
        Self { name: "uncompressed", explicit, order: ByteOrder::Little, deflated: false, compression: None }
    }

    pub fn named(uid: &str) -> Result<Self> {
        let plain = Self::little_endian(true);
        let compressed = |name, compression| Ok(Self { name, compression: Some(compression), ..plain });
        let refuse =
            |name| Err(unsupported(format!("DICOM in {name} ({})", uid.escape_debug()), DECOMPRESS_IT));
        match uid.strip_prefix("1.2.840.10008.1.2") {
            Some("") => Ok(Self::little_endian(false)),
            Some(".1") => Ok(plain),
            Some(".1.99") => Ok(Self { name: "Deflate", deflated: true, ..plain }),
            Some(".2") => Ok(Self { name: "big-endian", order: ByteOrder::Big, ..plain }),
            Some(".5") => compressed("RLE", Compression::Rle),
            Some(".4.50" | ".4.51") => compressed("JPEG", Compression::Jpeg),
            Some(".4.57" | ".4.70") => compressed("lossless JPEG", Compression::LosslessJpeg),
            Some(".4.80" | ".4.81") => compressed("JPEG-LS", Compression::JpegLs),
            Some(".4.90" | ".4.91") => compressed("JPEG 2000", Compression::Jpeg2000),
            Some(".4.201" | ".4.202" | ".4.203") => {
                compressed("high-throughput JPEG 2000", Compression::Jpeg2000)
            }
            Some(".4.110" | ".4.111" | ".4.112") => refuse("JPEG XL"),
            Some(video) if video.starts_with(".4.10") => refuse("MPEG video"),
            _ => refuse("this transfer syntax"),
        }
    }
}
