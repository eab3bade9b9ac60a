//! The distances and shares that several steps judge by.

/// A row within this distance is ordinary, whatever the other rows are like.
pub const ORDINARY: f64 = 1.2;
/// Within this one it needs no company, and may vouch for others.
pub const TRUSTED: f64 = 2.0;
/// Within this one it is kept unless it bears the mark of an error.
pub const NEAR: f64 = 3.0;
/// No class lies further out.
pub const CLASS_REACH: f64 = 40.0;
/// A group with this share of all rows is a population, unless it is plainly an error.
pub const POPULATION: f64 = 0.1;
/// Rows that together hold this share of the variance cannot move the components.
pub const HARMLESS_SHARE: f64 = 0.02;
