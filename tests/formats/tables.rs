//! Text tables as programs and spreadsheets save them.

use ipula::formats::{Choice, decode};
use ndarray::{Array2, array};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{assert_refused, flat, whole};

#[test]
fn each_dialect_gives_the_same_numbers() {
    for text in [
        "1.5, -2, 3\n4, 5, 6e3",
        "1,5 -2 3\n4 5 6000,0\n",
        "\"1,5\",-2,3\r4,5,6000\r",
        "sep=;\nScan 3, left;;\n\na;b;c;\n1,5;−2;3;\n4;5;6000;\n;;;\n",
        "# saved by numpy\n  1.5D0  -2\t3\n  4  5\t6000\n",
        ",a,b,c\n3,1.5,-2,3\n7,4,5,6000\n",
        "\"V1\" \"V2\" \"V3\"\n\"1\" 1.5 -2 3\n\"2\" 4 5 6000\n",
        ",0,1,2\n0,1.5,-2,3\n1,4,5,6000\n",
        "0,1,2\n1.5,-2.0,3.0\n4.0,5.0,6000.0\n",
        " \tX0\tX1\tX2\n1\t1.5\t-2\t3\n2\t4\t5\t6000\n",
    ] {
        assert_eq!(
            whole(text.as_bytes()).values,
            array![[1.5, -2.0, 3.0], [4.0, 5.0, 6e3]].into_dyn(),
            "{text:?}"
        );
    }
}

#[test]
fn empty_cells_are_unobserved() {
    let image = whole(b"a,b,c\n#N/A,2,\n4,,\n");
    assert_eq!(
        flat(&image).iter().map(|value| value.is_nan()).collect::<Vec<_>>(),
        [true, false, true, false, true, true]
    );
}

#[test]
fn a_row_of_empty_cells_keeps_its_place() {
    for (text, row) in [
        ("1.5,2\n,\n3,4\n", 1),
        (",\n1.5,2\n3,4\n", 0),
        ("1.5;2\n3;4\n;\n", 2),
        ("a\tb\n1.5\t2\n\t\n3\t4\n", 1),
    ] {
        let values = whole(text.as_bytes()).values;
        assert_eq!(values.shape(), [3, 2], "{text:?}");
        assert!(values.indexed_iter().all(|(at, value)| value.is_nan() == (at[0] == row)), "{text:?}");
    }
}

#[test]
fn a_doubtful_table_is_refused_with_its_line() {
    for (text, words) in [
        ("1,2,3\n4,5\n", "line 2"),
        ("5,2,3\r\n\r\n4,x,6\r\n", "line 3"),
        ("l,2,3\n4,5,6\n", "\"l\" in column 1"),
        ("#DIV/0!,2\n4,5\n", "#DIV/0!"),
        ("1,234\t5\n6\t7\n", "decimals or thousands"),
        ("1.234;5,5\n6;7\n", "decimal mark"),
        ("0,1,2\n5,6,7\n", "header or data"),
        ("row,a\n1,7\n2,9\n3,4\n", "row numbers or data"),
        ("only,words\n", "no table"),
    ] {
        assert_refused(decode(text.as_bytes(), &Choice::default()), words);
    }
}

#[test]
fn random_tables_survive_random_dialects() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    for _ in 0..500 {
        let shape = (rng.random_range(1..6), rng.random_range(2..6));
        let values = Array2::from_shape_simple_fn(shape, || rng.random_range(-1e4..1e4));
        let dialects = [
            (",", "."),
            (", ", "."),
            (";", ","),
            (";", "."),
            ("\t", ","),
            ("\t", "."),
            ("  ", "."),
            (" ", ","),
        ];
        let (separator, mark) = dialects[rng.random_range(0..dialects.len())];
        let newline = ["\n", "\r\n", "\r", "\n\n"][rng.random_range(0..4)];
        let mut text = ["", "Größe in µm, scan 3\n", "# note\n"][rng.random_range(0..3)].to_owned();
        for row in values.rows() {
            let cells: Vec<_> = row.iter().map(|value: &f64| value.to_string().replace('.', mark)).collect();
            text += &(cells.join(separator) + newline);
        }
        let marked = format!("\u{feff}{text}");
        let bytes = match rng.random_range(0..5) {
            0 => marked.into_bytes(),
            1 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            2 => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            3 => text.chars().map(|letter| letter as u8).collect(),
            _ => text.clone().into_bytes(),
        };
        let image = decode(&bytes, &Choice::default()).unwrap_or_else(|error| panic!("{text:?}: {error}"));
        assert_eq!(image.values, values.into_dyn(), "{text:?}");
    }
}
