//! NumPy's files.

use ipula::Result;
use ipula::formats::npy::write;
use ipula::formats::{Choice, Image};
use ndarray::{ArrayD, arr0, array};
use ndarray_npy::ReadNpyExt;

fn decode(bytes: &[u8]) -> Result<Image> {
    ipula::formats::decode(bytes, &Choice::default())
}

pub fn file(descr: &str, fortran: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': '{descr}', 'fortran_order': {fortran}, 'shape': {shape}, }}\n");
    [&b"\x93NUMPY"[..], &[1, 0], &(header.len() as u16).to_le_bytes(), header.as_bytes(), data].concat()
}

#[test]
fn written_arrays_read_back_here_and_in_another_reader() {
    let turned = array![[1.5, -2.0, 3.0], [4.0, 1e300, 6.0]].reversed_axes().into_dyn();
    for values in [turned, array![1.0].into_dyn(), arr0(2.0).into_dyn()] {
        let mut bytes = Vec::new();
        write(&mut bytes, values.view()).unwrap();
        assert_eq!((bytes.len() - 8 * values.len()) % 64, 0);
        assert_eq!(decode(&bytes).unwrap().values, values);
        assert_eq!(ArrayD::<f64>::read_npy(&bytes[..]).unwrap(), values);
    }
}

#[test]
fn each_dtype_keeps_its_value() {
    let cases: [(&str, &[u8], f64); 8] = [
        ("|b1", &[1], 1.0),
        ("|i1", &[0xfe], -2.0),
        (">u2", &[1, 2], 258.0),
        ("<i4", &(-70_000_i32).to_le_bytes(), -70_000.0),
        (">i8", &(-5_i64).to_be_bytes(), -5.0),
        ("<f2", &[0x00, 0xc1], -2.5),
        (">f2", &[0, 1], 2_f64.powi(-24)),
        (">f4", &0.25_f32.to_be_bytes(), 0.25),
    ];
    for (descr, data, expected) in cases {
        assert_eq!(decode(&file(descr, "False", "(1,)", data)).unwrap().values[[0]], expected, "{descr}");
    }
}

#[test]
fn fortran_order_becomes_c_order() {
    let values = decode(&file("|u1", "True", "(2, 3)", &[1, 4, 2, 5, 3, 6])).unwrap().values;
    assert_eq!(values.as_slice().unwrap(), [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
}

#[test]
fn impossible_headers_are_refused_with_their_cause() {
    for (descr, shape, cause) in [
        ("<f8", "(99999999999, 99999999999)", "maximum"),
        ("<f8", "(512, 512, 512)", "truncated"),
        ("<f8", "(0, 3)", "empty"),
        ("<c8", "(1,)", "complex"),
    ] {
        let error = decode(&file(descr, "False", shape, &[0; 8])).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn complex_values_keep_their_parts_in_either_order() {
    let data: Vec<u8> = (0..8_u8).flat_map(|value| f32::from(value).to_be_bytes()).collect();
    let read = |fortran| {
        ipula::formats::decode_complex(&file(">c8", fortran, "(2, 2)", &data), &Choice::default())
            .unwrap()
            .values
    };
    assert_eq!(read("False").as_slice().unwrap(), [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]);
    assert_eq!(read("True").as_slice().unwrap(), [0.0, 1.0, 4.0, 5.0, 2.0, 3.0, 6.0, 7.0]);
}
