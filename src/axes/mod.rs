//! The leading axes of some rows, and the distances of rows from them.

mod centered;
mod distances;
mod iteration;
mod krylov;
pub(crate) mod leave_one_out;
mod moments;
mod of_table;
pub(crate) mod overfit;
mod products;
mod small;

pub(crate) use self::distances::{Distances, distances_from_axes};
pub(crate) use self::iteration::{Accuracy, ITERATE_FROM, Iteration, are_few};
pub(crate) use self::moments::{Moments, Second, SubsetPca};
pub(crate) use self::of_table::{CHEAP_CELLS, COPIED_CELLS, Decomposition, Request};
pub(crate) use self::products::Weighted;
pub(crate) use self::small::{RESOLVED_IN_SINGLE, are_met_in_single, padded_to};
