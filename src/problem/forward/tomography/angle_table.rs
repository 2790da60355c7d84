//! A file of angles: a list, or a table of which one column holds them.

use ndarray::{Array2, ArrayView1, Axis};

use crate::config::{Request, Source};
use crate::error::{Error, Result, show_shape};
use crate::formats::{Choice, Content, Format, Image};
use crate::problem::layout::squeezed;
use crate::problem::reading;

pub const KEY: &str = "operator.angles";
/// A heading of the angles holds one of these, or has one of those as a word of its own.
const STEMS: [&str; 6] = ["angle", "theta", "omega", "tilt", "rotat", "degree"];
const WORDS: [&str; 3] = ["phi", "rot", "deg"];
/// These words make degrees a temperature's.
const OF_HEAT: [&str; 5] = ["c", "f", "celsius", "temp", "temperature"];
/// An array with more columns is no table.
const MOST_COLUMNS: usize = 12;

/// The file's numbers, whose hash is noted. A table that is more than one list is read with the names of its columns.
pub fn read(request: &Request<'_>) -> Result<Option<Image>> {
    let Some(source) = request.source(KEY) else { return Ok(None) };
    let plain = reading::read(request, KEY);
    let is_wide =
        |image: &Image| matches!(squeezed(image.values.shape())[..], [rows, columns] if rows >= columns);
    if plain.as_ref().is_ok_and(|image| !image.as_ref().is_some_and(is_wide)) {
        return plain;
    }
    let records =
        reading::read_source(request, KEY, &source, &Choice { as_records: true, ..Choice::default() });
    let Some(records) = records.ok().filter(|records| !records.columns.is_empty()) else { return plain };
    reading::note_hash(request, KEY, &[&records.values]);
    Ok(Some(records))
}

/// The angles in what [`read`] gave. `notes` hears which column they are.
pub fn angles(request: &Request<'_>, image: Image, notes: &mut Vec<String>) -> Result<Vec<f64>> {
    let name = |at: usize| image.columns.get(at).map_or(String::new(), |column| column.name.to_lowercase());
    let width = image.columns.len();
    let mut named: Vec<usize> = (0..width).filter(|&at| names_angles(&name(at))).collect();
    for at in (0..width).filter(|at| named.is_empty() || named.contains(at)) {
        if let Content::Faulty(line, cell) = &image.columns[at].content {
            return Err(Error::bad_input(format!("{cell:?} on line {line} is not an angle"))
                .at(request.place(KEY))
                .help("write a plain number of degrees there"));
        }
    }
    let shape = if width > 0 { image.values.shape().to_vec() } else { squeezed(image.values.shape()) };
    let refuse = |cause: String| {
        request
            .refuse(KEY, cause)
            .help("give one list of degrees, or head their column \"angle\" and no other so")
    };
    let table: Array2<f64> = match shape[..] {
        [] | [_] => return Ok(image.values.into_iter().collect()),
        [rows, columns] if width > 0 || rows.min(columns) <= MOST_COLUMNS => {
            let table =
                image.values.to_shape((rows, columns)).expect("the same number of values").into_owned();
            if rows < columns && named.is_empty() { table.reversed_axes() } else { table }
        }
        _ => return Err(refuse(format!("the angles are an array of {}", show_shape(&shape)))),
    };
    let varies =
        |&at: &usize| table.column(at).iter().any(|&value| !value.is_nan() && value != table[[0, at]]);
    let varying: Vec<usize> = (0..table.ncols()).filter(varies).collect();
    let turning: Vec<usize> = varying.iter().copied().filter(|&at| is_orbit(table.column(at))).collect();
    let unnumbered: Vec<usize> = varying.iter().copied().filter(|&at| !counts_up(table.column(at))).collect();
    // A stage has further angles that stay as they are. Only the word "angle" outweighs another column's orbit.
    named.retain(|at| varying.contains(at) || varying.is_empty() || name(*at).trim() == "angle");
    if let Some(&at) = named.iter().find(|&&at| name(at).trim() == "angle") {
        named = vec![at];
    }
    let is_credible = |at: usize| {
        name(at).contains("angle")
            || turning.contains(&at)
            || !turning.iter().any(|at| unnumbered.contains(at))
    };
    let column = match (&named[..], &varying[..], &turning[..], &unnumbered[..]) {
        (&[at], ..) if is_credible(at) => at,
        ([], &[at], ..) | ([], _, &[at], _) | ([], _, [], &[at]) => at,
        // Row numbers make half a turn of 180 views, and so may the column beside them.
        ([], _, &[a, b], _)
            if (&table.column(a) - &table.column(b)).var(0.0) == 0.0 && table[[0, b]] == 0.0 =>
        {
            b
        }
        ([], _, &[a, b], &[at]) if at == a || at == b => at,
        _ => {
            return Err(refuse(format!(
                "the table has {} columns, and it is not clear which holds the angles",
                table.ncols()
            )));
        }
    };
    if named.is_empty()
        && column == 0
        && image.origin.format == Format::Table
        && may_be_decimals(request, &table)
    {
        return Err(refuse("each line could be one angle with a decimal comma, or two columns".to_owned()));
    }
    let heading = if named.is_empty() {
        String::new()
    } else {
        format!(", headed {:?}", format!("{:.40}", name(column)))
    };
    notes.push(format!(
        "the angles are column {} of the {} in their file{heading}",
        column + 1,
        table.ncols()
    ));
    Ok(table.index_axis(Axis(1), column).to_vec())
}

/// `heading` is in lower case.
fn names_angles(heading: &str) -> bool {
    let has_word = |words: &[&str]| {
        heading.split(|letter: char| !letter.is_alphabetic()).any(|word| words.contains(&word))
    };
    (STEMS.iter().any(|stem| heading.contains(stem)) || has_word(&WORDS)) && !has_word(&OF_HEAT)
}

fn counts_up(values: ArrayView1<'_, f64>) -> bool {
    [0.0, 1.0].contains(&values[0])
        && values.iter().zip(0..).all(|(value, at)| *value == values[0] + f64::from(at))
}

/// Whether they span half a turn or a whole one, or tilt as far to both sides.
fn is_orbit(values: ArrayView1<'_, f64>) -> bool {
    let (low, high) = (values.fold(f64::MAX, |a, &b| a.min(b)), values.fold(f64::MIN, |a, &b| a.max(b)));
    let step = (high - low) / (values.len() - 1) as f64;
    let is_turn = [180.0, 360.0].iter().any(|turn| (high - low - turn).abs() <= 1.5 * step);
    is_turn || ((low + high).abs() <= step && (20.0..=90.0).contains(&high))
}

fn may_be_decimals(request: &Request<'_>, table: &Array2<f64>) -> bool {
    let has_bare_commas = |text: String| {
        let rows = text.lines().filter(|line| starts_with_number(line));
        rows.clone().all(|line| line.contains(',') && !line.trim().contains([';', '\t', '.', ' ']))
    };
    table.ncols() == 2
        && table.iter().all(|value| value.fract() == 0.0)
        && text(request).is_none_or(has_bare_commas)
}

/// The lines of a text file that were not read as angles, in words, to explain a count that is too low.
pub fn passed_over(request: &Request<'_>) -> Option<String> {
    let text = text(request)?;
    let lines: Vec<&str> = text.trim_end().lines().map(str::trim).collect();
    let is_number = |cell: &str| cell.trim_matches('"').replace('−', "-").parse::<f64>().is_ok();
    let unread = (1..).zip(&lines).filter(|(_, line)| {
        line.is_empty()
            || !(line.split([',', ';', '\t']).any(is_number) || line.split_whitespace().all(is_number))
    });
    let shown = unread.map(|(number, line)| match line.is_empty() {
        true => format!("line {number} is empty"),
        false => format!("line {number}, {:?}, is not a number", format!("{line:.40}")),
    });
    Some(shown.take(5).collect::<Vec<_>>().join("; ")).filter(|words| !words.is_empty())
}

fn starts_with_number(text: &str) -> bool {
    text.trim_start_matches([' ', '"', '-', '+', '−', '.'])
        .starts_with(|letter: char| letter.is_ascii_digit())
}

/// The file, if it is a small text. Only its digits matter, so wide characters may lose their other bytes.
fn text(request: &Request<'_>) -> Option<String> {
    let Source::File(path) = request.source(KEY)? else { return None };
    path.metadata().ok().filter(|file| file.is_file() && file.len() < 1 << 24)?;
    let bytes: Vec<u8> = std::fs::read(path).ok()?.into_iter().filter(|&byte| byte != 0).collect();
    let text = String::from_utf8_lossy(&bytes).replace("\r\n", "\n").replace('\r', "\n");
    (!text.contains(|letter| matches!(letter, '\x01'..='\x08')))
        .then(|| text.trim_start_matches(['\u{feff}', '\u{fffd}']).to_owned())
}
