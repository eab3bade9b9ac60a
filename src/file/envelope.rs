//! The outermost object of a model file, and the reasons to refuse one.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{SavedFit, checksum, earlier, numbers};
use crate::error::{Error, Result};
use crate::memory::reserve;

const FORMAT: u64 = 2;
/// How every file starts as it is written, whatever its format.
const START: &[u8] = br#"{"robpp_model":"#;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Envelope<F> {
    /// A tool may have written it as a float.
    robpp_model: Value,
    package_version: String,
    checksum: String,
    fit: F,
}

fn refusal(problem: impl std::fmt::Display) -> Error {
    Error::File(format!("this file {problem}"))
}

fn edited(detail: impl std::fmt::Display) -> Error {
    refusal(format!(
        "has been edited or damaged ({detail}); use the file as it was saved, or save the model again"
    ))
}

fn foreign() -> Error {
    refusal("is not a robpp model file; load reads only what save has written")
}

fn newer(what: impl std::fmt::Display) -> Error {
    refusal(format!("is of a newer robpp ({what}); upgrade robpp"))
}

/// An error may quote the file.
fn brief(error: &serde_json::Error) -> String {
    error.to_string().chars().take(200).collect()
}

pub fn write(mut fit: SavedFit) -> Result<Vec<u8>> {
    let failed = |error| Error::File(format!("this model cannot be saved: {error}"));
    fit.prepare_notes();
    let mut value = serde_json::to_value(&fit).map_err(failed)?;
    let checksum = format!("{:016x}", checksum::of(&value, checksum::of_double));
    // JSON has no infinity, so a model that holds one would be written and never load.
    numbers::restore(&mut value);
    serde_json::from_value::<SavedFit>(value).map_err(failed)?;
    let package_version = env!("CARGO_PKG_VERSION").to_owned();
    let envelope = Envelope { robpp_model: FORMAT.into(), package_version, checksum, fit };
    let mut text = serde_json::to_vec(&envelope).map_err(failed)?;
    text.push(b'\n');
    Ok(text)
}

fn parse(text: &[u8]) -> Result<Value> {
    let start = text.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).take(START.len());
    let is_ours = START.starts_with(&Vec::from_iter(start));
    serde_json::from_slice(text).map_err(|error| match error.is_eof() {
        _ if !is_ours => foreign(),
        true => refusal("is cut short; copy it again, or save the model again"),
        false => edited(brief(&error)),
    })
}

pub fn read(text: &[u8]) -> Result<SavedFit> {
    reserve(4.0 * text.len() as f64)?;
    // An editor may have added a byte order mark.
    let whole = parse(text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(text))?;
    let format = whole.get("robpp_model").and_then(Value::as_f64).ok_or_else(foreign)?;
    if format > FORMAT as f64 {
        return Err(newer(format!("its format is {format}, and this one reads up to {FORMAT}")));
    } else if ![1.0, 2.0].contains(&format) {
        return Err(edited(format!("there is no format {format}")));
    }
    let is_first = format == 1.0;
    let of_number = if is_first { checksum::of_exact } else { checksum::of_double };
    let Envelope::<Value> { checksum, mut fit, .. } =
        serde_json::from_value(whole).map_err(|error| edited(brief(&error)))?;
    if checksum != format!("{:016x}", checksum::of(&fit, of_number)) {
        return Err(edited("its checksum does not match"));
    }
    if is_first {
        earlier::drop_row_labels(&mut fit)
    } else {
        numbers::restore(&mut fit)
    }
    // With a sound checksum, a later release has written what this one does not know.
    serde_json::from_value(fit).map_err(|error| newer(brief(&error)))
}
