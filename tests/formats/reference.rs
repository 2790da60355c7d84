//! Real files against what each format's reference Python reader gives.

use std::path::PathBuf;
use std::{env, fs};

use ipula::formats::{Choice, Image, join, read, read_any};
use serde_json::{Map, Value, from_value};

/// The reference works in single precision where it scales 16-bit FITS data.
fn is_close(found: f64, expected: &Value) -> bool {
    let expected = expected.as_f64().unwrap();
    (found - expected).abs() <= 2e-7 * expected.abs()
}

fn mismatch(image: &Image, expected: &Value) -> Option<String> {
    if image.values.shape() != from_value::<Vec<usize>>(expected["shape"].clone()).unwrap() {
        return Some(format!("shape is {:?}", image.values.shape()));
    }
    let finite: Vec<_> = image.values.iter().copied().filter(|value| value.is_finite()).collect();
    let probe: Vec<usize> = from_value(expected["probe_index"].clone()).unwrap();
    let mut facts = vec![
        ("min", finite.iter().copied().fold(f64::INFINITY, f64::min)),
        ("max", finite.iter().copied().fold(f64::NEG_INFINITY, f64::max)),
        ("mean", finite.iter().sum::<f64>() / finite.len() as f64),
        ("non_finite", (image.values.len() - finite.len()) as f64),
        ("probe_value", image.values[&probe[..]]),
    ];
    facts.retain(|(name, found)| !is_close(*found, &expected[name]));
    if expected.get("zooms").is_some_and(|zooms| image.spacing != from_value(zooms.clone()).unwrap()) {
        return Some(format!("spacing is {:?}", image.spacing));
    }
    (!facts.is_empty()).then(|| format!("{facts:?}"))
}

#[test]
#[ignore = "needs the reference files: set IPULA_SHARED to the folder that holds data/formats"]
fn every_reference_file_reads_as_in_python() {
    let folder =
        PathBuf::from(env::var_os("IPULA_SHARED").expect("IPULA_SHARED is set")).join("data/formats");
    let files: Map<String, Value> =
        serde_json::from_slice(&fs::read(folder.join("expected.json")).unwrap()).unwrap();
    let failure = |(name, expected): (&String, &Value)| {
        let problem = match read(&folder.join(name), &Choice::default()) {
            Ok(image) => mismatch(&image, expected)?,
            Err(error) => error.to_string(),
        };
        Some(format!("{name}: {problem}"))
    };
    assert!(files.len() >= 35);
    assert_eq!(files.iter().filter_map(failure).collect::<Vec<_>>(), Vec::<String>::new());
}

/// Sheets are left out: their figures are of all the cells, and a table is read without its header.
#[test]
#[ignore = "needs the reference files: set IPULA_SHARED to the folder that holds data/containers"]
fn every_array_of_the_reference_containers_reads_as_in_python() {
    let folder =
        PathBuf::from(env::var_os("IPULA_SHARED").expect("IPULA_SHARED is set")).join("data/containers");
    let expected: Value = serde_json::from_slice(&fs::read(folder.join("expected.json")).unwrap()).unwrap();
    let mut count = 0;
    for (file, about) in
        expected["files"].as_object().unwrap().iter().filter(|(file, _)| !file.ends_with("xlsx"))
    {
        for array in about["datasets"].as_array().unwrap() {
            let path =
                join(&folder.join(file), array["name"].as_str().unwrap().trim_start_matches("series "));
            let image = read_any(&path, &Choice::default()).unwrap_or_else(|error| panic!("{error}"));
            assert_eq!(image.shape(), from_value::<Vec<usize>>(array["shape"].clone()).unwrap(), "{path:?}");
            let (values, mut index) =
                (image.magnitude(), from_value::<Vec<usize>>(array["probe"]["index"].clone()).unwrap());
            let (least, most) = (
                values.fold(f64::INFINITY, |a, &b| a.min(b)),
                values.fold(f64::NEG_INFINITY, |a, &b| a.max(b)),
            );
            for (name, found) in [("min", least), ("max", most), ("mean", values.mean().unwrap())] {
                assert!(is_close(found, &array[name]), "{path:?}: the {name} is {found}");
            }
            let probe = &array["probe"]["value"];
            index.extend(image.is_complex().then_some(0));
            for (part, expected) in probe.as_array().unwrap_or(&vec![probe.clone()]).iter().enumerate() {
                *index.last_mut().unwrap() += part;
                assert!(is_close(image.values[&index[..]], expected), "{path:?}");
            }
            count += 1;
        }
    }
    assert!(count >= 44);
    for file in expected["refused_by_name"].as_array().unwrap() {
        crate::assert_refused(read(&folder.join(file.as_str().unwrap()), &Choice::default()), "convert it");
    }
}
