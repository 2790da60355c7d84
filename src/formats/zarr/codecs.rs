//! Zarr's usual compressors, in pure Rust and with a bound on what they may give.
//!
//! The Zarr crate's own versions need C libraries, and inflate without limit. These only decode.

use std::borrow::Cow;
use std::io::Read;
use std::sync::Arc;

use rust_hdf5::format::messages::filter::{
    FILTER_BLOSC, FILTER_DEFLATE, FILTER_ZSTD, reverse_filters_masked_bounded,
};
use rust_hdf5::{Filter, FilterPipeline};
use zarrs::array::codec::{
    BytesToBytesCodecTraits, Codec, CodecError, CodecMetadataOptions, CodecOptions, CodecPlugin, CodecTraits,
    PartialDecoderCapability, PartialEncoderCapability,
};
use zarrs::array::{BytesRepresentation, RawBytes, RecommendedConcurrency};
use zarrs::metadata::Configuration;

use crate::formats::limits::MAX_FILE_BYTES;

/// A codec's name, and the HDF5 filter that reads the same stream. There is none for gzip.
#[derive(Debug)]
struct Compressor(&'static str, Option<u16>);

macro_rules! register {
    ($name:literal, $filter:expr) => {
        inventory::submit! {
            CodecPlugin::new($name, |name| name == $name, |_| Ok(Codec::BytesToBytes(Arc::new(Compressor($name, $filter)))))
        }
    };
}

register!("blosc", Some(FILTER_BLOSC));
register!("zstd", Some(FILTER_ZSTD));
register!("zlib", Some(FILTER_DEFLATE));
register!("gzip", None);

impl CodecTraits for Compressor {
    fn identifier(&self) -> &str {
        self.0
    }

    fn configuration_opt(&self, _: &str, _: &CodecMetadataOptions) -> Option<Configuration> {
        Some(Configuration::default())
    }

    fn partial_decoder_capability(&self) -> PartialDecoderCapability {
        PartialDecoderCapability { partial_read: false, partial_decode: false }
    }

    fn partial_encoder_capability(&self) -> PartialEncoderCapability {
        PartialEncoderCapability { partial_encode: false }
    }
}

impl BytesToBytesCodecTraits for Compressor {
    fn into_dyn(self: Arc<Self>) -> Arc<dyn BytesToBytesCodecTraits> {
        self
    }

    fn recommended_concurrency(&self, _: &BytesRepresentation) -> Result<RecommendedConcurrency, CodecError> {
        Ok(RecommendedConcurrency::new_maximum(1))
    }

    fn encoded_representation(&self, _: &BytesRepresentation) -> BytesRepresentation {
        BytesRepresentation::UnboundedSize
    }

    fn encode<'a>(&self, _: RawBytes<'a>, _: &CodecOptions) -> Result<RawBytes<'a>, CodecError> {
        Err(CodecError::Other(format!("{} is only read", self.0)))
    }

    fn decode<'a>(
        &self,
        packed: RawBytes<'a>,
        unpacked: &BytesRepresentation,
        _: &CodecOptions,
    ) -> Result<RawBytes<'a>, CodecError> {
        let limit = unpacked.size().unwrap_or(MAX_FILE_BYTES).min(MAX_FILE_BYTES);
        let Some(id) = self.1 else {
            let mut bytes = Vec::new();
            flate2::bufread::GzDecoder::new(&packed[..]).take(limit + 1).read_to_end(&mut bytes)?;
            return Ok(Cow::Owned(bytes));
        };
        let pipeline = FilterPipeline { filters: vec![Filter { id, flags: 0, cd_values: Vec::new() }] };
        let bytes = reverse_filters_masked_bounded(&pipeline, &packed, 0, limit as usize);
        bytes.map(Cow::Owned).map_err(|cause| CodecError::Other(cause.to_string()))
    }
}
