//! The version that every stored model carries.

/// Serialises as the format's number, and refuses a number that this release does not know.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(into = "u32", try_from = "u32"))]
pub(crate) struct FormatVersion;

const CURRENT: u32 = 1;

impl From<FormatVersion> for u32 {
    fn from(_: FormatVersion) -> u32 {
        CURRENT
    }
}

impl TryFrom<u32> for FormatVersion {
    type Error = String;

    fn try_from(version: u32) -> Result<Self, String> {
        if version == CURRENT {
            return Ok(Self);
        }
        Err(format!("the model has format {version}, this robpp reads {CURRENT}; upgrade robpp"))
    }
}
