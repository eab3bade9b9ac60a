//! Robust principal component analysis: components that a minority of bad rows cannot move.
//!
//! Each estimator is a builder whose `fit` takes an [`ndarray`] view with one observation a row.
//!
//! | To get | Use |
//! |---|---|
//! | components and outliers of a table with bad rows | [`RobustPca`] |
//! | a stand-in for plain PCA, also of sparse tables | [`Pca`] |
//! | the rows without gross errors, for any other model | [`Screen`] |
//! | components with missing cells and bad cells | [`CellwisePca`] |
//! | components that each use few columns | [`SparseRobustPca`] |
//! | the projection-pursuit estimator of the literature | [`ProjectionPursuitPca`] |
//! | a concentration from a spectrum | [`RobustPls`] |
//! | the classes that a row belongs to, if any | [`RobustSimca`] |
//! | confidence intervals | [`ScatterPca`] and [`bootstrap::Bootstrap`] |
//! | axes shared by several groups | [`CommonPca`] |
//! | a robust covariance, centre or scale | [`scatter`], [`location`], [`scale`] |
//!
//! ```
//! use robpp::{RobustPca, ndarray::Array2};
//!
//! let mut data = Array2::from_shape_fn((100, 6), |(i, j)| ((i * i + j * j * i) as f64).sin());
//! data.row_mut(7).fill(40.0);
//! let model = RobustPca::new().n_components(2).fit(data.view())?;
//! assert_eq!(model.transform(data.view())?.dim(), (100, 2));
//! assert!(model.diagnose(data.view(), 0.975)?.is_outlier()[7]);
//! # Ok::<(), robpp::Error>(())
//! ```
//!
//! A seed fixes every result to the bit, for any number of threads. Bad input is an [`Error`],
//! never a panic, and caveats are in a model's `warnings`. The `serde` feature makes the models
//! serialisable, in a format that later releases keep reading, and adds the module `file` for the
//! model files that Python shares.

#![deny(unsafe_code)]
#![warn(missing_docs)]

#[macro_use]
mod macros;

mod axes;
pub mod bootstrap;
mod cells;
mod control;
pub mod diagnostics;
mod error;
#[cfg(feature = "serde")]
pub mod file;
mod fit;
mod limits;
pub mod location;
mod math;
mod memory;
mod message;
mod model;
mod parallel;
mod pursuit;
#[cfg(feature = "python")]
mod python;
pub mod scale;
pub mod scatter;
mod select;
mod store;
mod table;
mod traits;

/// The robust principal component analyses, and the one model that they all return.
///
/// - [`RobustPca`] is the one to start with: ordinary PCA of the good rows, at any size.
/// - [`Pca`] stands in for plain PCA: it leaves out gross errors only, and fits any table.
/// - [`CellwisePca`] also takes missing cells, and sets bad cells aside.
/// - [`SparseRobustPca`] has loadings with exact zeros.
/// - [`ProjectionPursuitPca`] is the estimator of Croux and Ruiz-Gazen and of Hubert et al.
/// - [`ScatterPca`] takes the eigenvectors of a robust scatter matrix, and has a bootstrap.
pub mod pca {
    pub use crate::fit::{
        BadCells, CellwisePca, Center, Components, DetectionLimit, NanPolicy, Nonzero, Pca,
        ProjectionPursuitPca, RobustLedoitWolf, RobustPca, ScatterPca, SparseRobustPca,
    };
    pub use crate::model::{Drift, ErrorGroup, LeftOut, PcaModel, Subgroup};
    pub use crate::select::gross::Reason;
    pub use crate::select::majority::Subgroups;
}

/// Rows that were measured one after another: lagged columns, and control charts with a memory.
pub mod time {
    pub use crate::limits::charts::{Chart, Rule};
    pub use crate::table::lagged;
}

/// The rows that have no gross error, for any other model that is to be fitted to them.
pub mod screen {
    pub use crate::fit::screen::{GrossErrors, Screen, ScreenModel};
}

pub use ndarray;

pub use self::control::Progress;
pub use self::cpc::{CommonModel, CommonPca};
pub use self::error::{Error, Result, Warning, WarningKind};
pub use self::fit::{cpc, pls, simca};
pub use self::pca::{
    BadCells, CellwisePca, Center, Components, DetectionLimit, Drift, NanPolicy, Nonzero, Pca,
    PcaModel, ProjectionPursuitPca, RobustLedoitWolf, RobustPca, ScatterPca, SparseRobustPca,
    Subgroup, Subgroups,
};
pub use self::pls::{PlsModel, RobustPls};
pub use self::pursuit::{Criterion, Search};
pub use self::scale::ScaleKind;
pub use self::screen::{Screen, ScreenModel};
pub use self::simca::{RobustSimca, SimcaModel};
pub use self::table::{AnyRows, Rows, SparseRows};
pub use self::traits::{Fit, Transform};

/// Runs the manual's Rust code with the other documentation tests.
#[cfg(doctest)]
#[doc = include_str!("../docs/rust.md")]
struct Manual;
