//! `ipula inspect`: how a file is read.

use std::path::PathBuf;

use clap::Args;

use crate::config::Config;
use crate::error::{Error, Result, show_shape};
use crate::formats;
use crate::numeric::finite_range;

#[derive(Args)]
pub struct Inspection {
    /// An image file, or a folder that holds a DICOM series
    file: PathBuf,
    /// Also show the value at this index, counted from 0
    #[arg(long, value_name = "I,J,…", value_delimiter = ',')]
    at: Option<Vec<usize>>,
    /// Read a part, with data.hdu, data.slice, data.frame, data.channel or data.crop
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn describe(arguments: &Inspection) -> Result<String> {
    let config = super::args::apply_settings(&arguments.set, Config::default())?;
    let image = formats::read(&arguments.file, &config.request()?.choice())?;
    let values = &image.values;
    let value = arguments.at.as_ref().map(|index| {
        let inside = index.len() == values.ndim() && index.iter().zip(values.shape()).all(|(i, len)| i < len);
        inside.then(|| values[index.as_slice()]).ok_or_else(|| {
            Error::bad_input(format!(
                "the index {index:?} is outside the image ({})",
                show_shape(values.shape())
            ))
            .at("--at")
            .help("give one index for each axis, counted from 0")
        })
    });
    let value = value.transpose()?;
    let finite = values.iter().filter(|value| value.is_finite());
    let count = finite.clone().count();
    let (min, max) = finite_range(values).unwrap_or((f64::NAN, f64::NAN));
    let (mean, non_finite) = (finite.sum::<f64>() / count as f64, values.len() - count);

    if arguments.json {
        let mut report = serde_json::json!({
            "format": image.origin.format, "shape": values.shape(), "axes": image.axes, "spacing": image.spacing,
            "min": min, "max": max, "mean": mean, "non_finite": non_finite,
        });
        if let Some(value) = value {
            report["value"] = value.into();
        }
        return Ok(report.to_string());
    }
    let mut lines = image.describe();
    lines.push(("values", format!("from {min:?} to {max:?}, mean {mean:?}")));
    lines.push(("not finite", non_finite.to_string()));
    lines.extend(value.map(|value| ("value there", format!("{value:?}"))));
    Ok(lines.iter().map(|(label, text)| format!("{label:<12} {text}")).collect::<Vec<_>>().join("\n"))
}
