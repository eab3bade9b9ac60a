//! What every stored model has: the version of its format, and a check on the way in.

use ndarray::{ArrayView, Dimension};

use crate::error::{Error, Result};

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

    fn try_from(version: u32) -> std::result::Result<Self, String> {
        if version == CURRENT {
            return Ok(Self);
        }
        Err(format!("the model has format {version}, this robpp reads {CURRENT}; upgrade robpp"))
    }
}

/// Defines a model that is deserialised only if it passes its `check`.
macro_rules! stored_model {
    ($(#[$doc:meta])* pub struct $name:ident { $($shown:vis $field:ident: $kind:ty),* $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq)]
        #[cfg_attr(feature = "serde", derive(serde::Serialize))]
        pub struct $name { $($shown $field: $kind),* }

        #[cfg(feature = "serde")]
        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> std::result::Result<Self, D::Error> {
                // Some formats store the name, so the unchecked twin has the same.
                #[derive(serde::Deserialize)]
                struct $name { $($field: $kind),* }
                let $name { $($field),* } = $name::deserialize(from)?;
                let model = Self { $($field),* };
                model.check().map(|()| model).map_err(serde::de::Error::custom)
            }
        }
    };
}
pub(crate) use stored_model;

pub(crate) fn inconsistent(problem: impl std::fmt::Display) -> Error {
    Error::Shape(format!("the model has been edited or damaged: {problem}; fit it again"))
}

/// Refuses a part of a model that does not fit the others.
pub(crate) fn check_size(name: &str, found: &[usize], expected: &[usize]) -> Result<()> {
    if found == expected {
        return Ok(());
    }
    Err(inconsistent(format!("{name} has the shape {found:?}, and the rest needs {expected:?}")))
}

/// What the values of a part must be, besides finite.
#[derive(Clone, Copy)]
pub(crate) enum Allowed {
    Any,
    NotNegative,
    NotZero,
}

pub(crate) fn check_part<D: Dimension>(
    name: &str,
    part: ArrayView<'_, f64, D>,
    expected: &[usize],
    allowed: Allowed,
) -> Result<()> {
    check_size(name, part.shape(), expected)?;
    let is_sound = |value: f64| {
        value.is_finite()
            & match allowed {
                Allowed::Any => true,
                Allowed::NotNegative => value >= 0.0,
                Allowed::NotZero => value != 0.0,
            }
    };
    if part.fold(true, |sound, &value| sound & is_sound(value)) {
        return Ok(());
    }
    let value = part.iter().find(|&&value| !is_sound(value)).unwrap_or(&f64::NAN);
    Err(inconsistent(format!("{name} holds {value}")))
}
