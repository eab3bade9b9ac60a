//! The robust principal component analyses, and the one model that they all return.
//!
//! - [`RobustPca`] is the one to start with: ordinary PCA of the good rows, at any size.
//! - [`Pca`] stands in for plain PCA: it leaves out gross errors only, and fits any table.
//! - [`CellwisePca`] also takes missing cells, and sets bad cells aside.
//! - [`SparseRobustPca`] has loadings with exact zeros.
//! - [`ProjectionPursuitPca`] is the estimator of Croux and Ruiz-Gazen and of Hubert et al.
//! - [`ScatterPca`] takes the eigenvectors of a robust scatter matrix, and has a bootstrap.

pub(crate) mod automatic;
mod cellwise;
mod classical;
mod completed;
mod components;
mod detection_limit;
mod fitted_rows;
mod least_squares;
pub(crate) mod ledoit_wolf;
mod left_out;
mod model;
mod oblique;
mod projection;
pub(crate) mod robust;
mod scatter;
mod sparse;
pub(crate) mod specimens;
pub(crate) mod stream;
pub(crate) mod subgroups;
mod verdicts;

pub use self::cellwise::{BadCells, CellwisePca};
pub use self::classical::Pca;
#[cfg(feature = "python")]
pub(crate) use self::classical::projected;
pub use self::components::Components;
pub use self::detection_limit::DetectionLimit;
pub use self::ledoit_wolf::RobustLedoitWolf;
pub use self::left_out::{ErrorGroup, LeftOut};
pub use self::model::PcaModel;
pub(crate) use self::oblique::Oblique;
pub use self::projection::{Center, ProjectionPursuitPca};
pub use self::robust::{NanPolicy, RobustPca};
pub use self::scatter::ScatterPca;
pub use self::sparse::{Nonzero, SparseRobustPca};
pub use self::subgroups::Subgroup;
pub use crate::gross::Reason;
pub use crate::support::Subgroups;
