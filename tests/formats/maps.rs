//! Maps written like their input.

use ipula::formats::{Image, Origin, encode_like};
use ndarray::ArrayD;
use serde_json::json;
use tiff::encoder::Compression;

use crate::files::*;
use crate::{dicom, whole};

fn written_and_read(input: &Image, map: &ArrayD<f64>) -> Option<(&'static str, Image)> {
    let kept: Origin = serde_json::from_str(&serde_json::to_string(&input.origin).unwrap()).unwrap();
    encode_like(&kept, map.view()).unwrap().map(|(extension, bytes)| (extension, whole(&bytes)))
}

#[test]
fn a_map_reads_back_with_its_values_and_geometry() {
    let stack = |description| tiff(&[&PIXELS[..]; 6], description, Compression::Uncompressed);
    let mut files = each_format();
    files.push(("imagej tiff", stack("ImageJ=1\nimages=6\nslices=3\nchannels=2\nunit=um\nspacing=0.7")));
    files.push(("shaped tiff", stack(r#"{"shape": [2, 3, 3, 4], "axes": "CZYX", "spacing": 2.5}"#)));
    files.push(("frames dicom", dicom::rescaled_frames()));
    for (name, bytes) in files {
        let input = whole(&bytes);
        let map = input.values.mapv(|value| -value / 4.0);
        let expected = [
            ("nifti", "nii"),
            ("dicom", "nii"),
            ("fits", "fits"),
            ("table", "csv"),
            ("npy", ""),
            ("", "tif"),
        ];
        let (_, expected) = expected.into_iter().find(|(format, _)| name.contains(format)).unwrap();
        let output = written_and_read(&input, &map);
        assert_eq!(output.as_ref().map_or("", |(extension, _)| extension), expected);
        if let Some((_, output)) = output {
            assert_eq!(output.values, map, "{name}");
            assert_eq!(output.axes, input.axes, "{name}");
            if !name.contains("dicom") {
                assert_eq!(json!(output.origin)["geometry"], json!(input.origin)["geometry"], "{name}");
            }
            if input.spacing.is_some() {
                assert_eq!(output.spacing, input.spacing, "{name}");
            }
        }
    }
}

#[test]
fn double_precision_is_used_only_where_single_would_lose_the_variation() {
    let inputs = [nifti_1(&[3, 4], [0.0; 2], &PIXELS), fits(FITS_IMAGE, &big(&PIXELS)), lossless_jpeg()];
    for input in inputs.map(|bytes| whole(&bytes)) {
        for (offset, scale, stored) in
            [(0.0, 1.0, "float32"), (1e6, 1.0, "float64"), (0.0, 1e60, "float64"), (0.0, 1e-60, "float64")]
        {
            let mut map = input.values.mapv(|value| offset + scale * value.sin());
            map[[0, 0]] = 0.0;
            let (_, output) = written_and_read(&input, &map).unwrap();
            assert!(
                output.describe()[1].1.starts_with(stored),
                "{offset} + {scale} x: {:?}",
                output.describe()
            );
            assert!((&output.values - &map).iter().all(|error| error.abs() < 1e-7 * scale));
        }
    }
}

#[test]
fn a_map_of_another_shape_is_refused() {
    let error = encode_like(&whole(&lossless_jpeg()).origin, ArrayD::zeros(vec![4, 3]).view()).unwrap_err();
    assert!(error.to_string().contains("4×3"));
}

/// Run folders keep these forms, so this test may gain cases but never lose one.
#[test]
fn stored_origins_keep_their_form() {
    let geometries = [
        ("table", json!({"kind": "none"})),
        ("fits", json!({"kind": "fits", "cards": ["CRPIX1  = 2.5"]})),
        (
            "png",
            json!({"kind": "tiff", "resolution": {"x": [4, 1], "y": [5, 2], "unit": 3},
                   "unit": "micron", "slice_spacing": 0.5, "frame_interval": null}),
        ),
        (
            "dicom",
            json!({"kind": "nifti", "version": 1, "pixdim": [1.0, 2.0, 3.0, 4.0, 1.0, 1.0, 1.0, 1.0],
                   "xyzt_units": 2, "toffset": 0.0, "qform_code": 1, "quatern": [0.0, 0.0, 0.0],
                   "qoffset": [1.0, 2.0, 3.0], "sform_code": 1,
                   "srow": [[2.0, 0.0, 0.0, 1.0], [0.0, 3.0, 0.0, 2.0], [0.0, 0.0, 4.0, 3.0]]}),
        ),
    ];
    for (format, geometry) in geometries {
        let stored =
            json!({"format": format, "shape": [3, 4], "axes": ["space", "space"], "geometry": geometry});
        let origin: Origin = serde_json::from_value(stored.clone()).unwrap();
        assert_eq!(json!(origin), stored);
        assert!(encode_like(&origin, measurement().into_dyn().view()).unwrap().is_some());
    }
}
