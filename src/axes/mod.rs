//! The leading axes of some rows, and the distances of rows from them.

mod distances;
mod iteration;
mod moments;
pub(crate) mod overfit;

pub(crate) use self::distances::{Distances, distances_from_axes};
pub(crate) use self::iteration::{ITERATE_FROM, Iteration, are_few};
pub(crate) use self::moments::{Moments, Second, SubsetPca};
