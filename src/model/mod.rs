//! The one model that every PCA returns, with its optional parts and its methods.

pub(crate) mod completed;
mod drift;
mod fitted_rows;
mod least_squares;
mod left_out;
mod long_tails;
mod oblique;
pub(crate) mod of_table;
mod pca;
mod populations;
pub(crate) mod stream;
pub(crate) mod verdicts;
mod weighting;

pub use self::drift::Drift;
pub use self::left_out::{ErrorGroup, LeftOut};
pub(crate) use self::long_tails::Standing;
pub(crate) use self::oblique::Oblique;
pub use self::pca::PcaModel;
pub(crate) use self::pca::ScaledFit;
pub use crate::select::groups::Subgroup;
