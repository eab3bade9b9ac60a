//! From the user's array to rows that are safe to compute on.
//!
//! A [`Table`] gives the products of dense or sparse rows, and a [`Source`] gives the rows themselves.

mod any;
mod cells;
mod checks;
mod coordinates;
mod dense;
mod gram;
mod lags;
mod products;
mod rows;
mod source;
mod span;
mod sparse;
mod squares;
mod subset;
mod ties;
mod weights;

pub use self::any::AnyRows;
pub(crate) use self::cells::{Value, column_values, select_rows};
pub(crate) use self::checks::{
    IF_ROWS_COINCIDE, check_columns, check_finite, check_shape, check_square_size, check_tall,
    coinciding, has_missing,
};
pub(crate) use self::coordinates::{
    ColumnSummary, Coordinates, Placement, Reach, check_variance, power_of_two,
};
pub(crate) use self::dense::Dense;
pub(crate) use self::gram::gram_footprint;
pub use self::lags::lagged;
pub(crate) use self::products::{Float, Peak, Placed, Table, root_of};
#[cfg(feature = "python")]
pub(crate) use self::products::{Powers, check_by_lengths};
pub use self::rows::Rows;
pub(crate) use self::rows::with_view;
pub(crate) use self::source::{Block, Source};
pub(crate) use self::span::Span;
pub(crate) use self::sparse::Sparse;
pub use self::sparse::SparseRows;
pub(crate) use self::squares::Squares;
pub(crate) use self::subset::Subset;
pub(crate) use self::ties::Ties;
pub(crate) use self::weights::{Totals, Weights};
