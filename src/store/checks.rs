//! Whether the parts of a loaded or edited model fit each other.

use ndarray::{ArrayView, Dimension};

use crate::error::{Error, Result};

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
