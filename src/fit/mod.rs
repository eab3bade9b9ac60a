//! The estimators. A PCA selects its rows, decomposes them and sets its limits.

pub(crate) mod automatic;
mod cellwise;
mod classical;
mod components;
pub mod cpc;
mod detection_limit;
pub(crate) mod ledoit_wolf;
pub mod pls;
mod projection;
pub(crate) mod robust;
mod scatter;
pub(crate) mod screen;
pub mod simca;
mod sparse;
mod specimens;
mod stream;

pub use self::cellwise::{BadCells, CellwisePca};
pub use self::classical::Pca;
pub use self::components::Components;
pub use self::detection_limit::DetectionLimit;
pub use self::ledoit_wolf::RobustLedoitWolf;
pub use self::projection::{Center, ProjectionPursuitPca};
pub use self::robust::{NanPolicy, RobustPca};
pub use self::scatter::ScatterPca;
pub use self::sparse::{Nonzero, SparseRobustPca};
