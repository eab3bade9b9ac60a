//! The outermost object of a model file, and the reasons to refuse one.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::SavedFit;
use super::checksum::Checksum;
use crate::error::{Error, Result};
use crate::memory::reserve;

const FORMAT: u64 = 1;
/// How every file starts, whatever its format.
const START: &[u8] = br#"{"robpp_model":"#;

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Envelope<F> {
    robpp_model: u64,
    package_version: String,
    checksum: String,
    fit: F,
}

/// What is read of a file before its format is known.
#[derive(Deserialize)]
struct Format {
    robpp_model: Option<u64>,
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

fn parse<T: DeserializeOwned>(text: &[u8], is_ours: bool) -> Result<T> {
    serde_json::from_slice(text).map_err(|error| match error.is_eof() {
        _ if !is_ours => foreign(),
        true => refusal("is cut short; copy it again, or save the model again"),
        false => edited(brief(&error)),
    })
}

/// An error may quote the file.
fn brief(error: &serde_json::Error) -> String {
    error.to_string().chars().take(200).collect()
}

pub fn write(fit: &SavedFit) -> Result<Vec<u8>> {
    let failed = |error| Error::File(format!("this model cannot be saved: {error}"));
    let text = serde_json::to_vec(fit).map_err(failed)?;
    // JSON has no infinity, so a model that holds one would be written and never load.
    serde_json::from_slice::<SavedFit>(&text).map_err(failed)?;
    let checksum = format!("{:016x}", serde_json::from_slice::<Checksum>(&text).map_err(failed)?.0);
    let package_version = env!("CARGO_PKG_VERSION").to_owned();
    let mut text =
        serde_json::to_vec(&Envelope { robpp_model: FORMAT, package_version, checksum, fit })
            .map_err(failed)?;
    text.push(b'\n');
    Ok(text)
}

pub fn read(text: &[u8]) -> Result<SavedFit> {
    // An editor may have added a byte order mark.
    let text = text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(text);
    let start = Vec::from_iter(
        text.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).take(START.len()),
    );
    let is_ours = START.starts_with(&start);
    parse::<Checksum>(text, is_ours)?;
    match parse::<Format>(text, is_ours)?.robpp_model.filter(|_| start.starts_with(b"{")) {
        None => return Err(foreign()),
        Some(FORMAT) => {}
        Some(0) => return Err(edited("there is no format 0")),
        Some(format) => {
            return Err(newer(format!("its format is {format}, and this one reads {FORMAT}")));
        }
    }
    let Envelope { checksum, fit: Checksum(found), .. } = parse(text, true)?;
    if checksum != format!("{found:016x}") {
        return Err(edited("its checksum does not match"));
    }
    reserve(4.0 * text.len() as f64)?;
    // With a sound checksum, a later release has written what this one does not know.
    let found = serde_json::from_slice::<Envelope<SavedFit>>(text);
    found.map(|envelope| envelope.fit).map_err(|error| newer(brief(&error)))
}
