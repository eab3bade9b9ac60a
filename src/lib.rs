//! Robust principal component analysis: components that a minority of bad rows cannot move.
//!
//! Each estimator is a builder whose `fit` takes an [`ndarray`] view with one observation a row.
//!
//! | To get | Use |
//! |---|---|
//! | components and outliers of a table with bad rows | [`RobustPca`] |
//! | a stand-in for plain PCA, also of sparse tables | [`Pca`] |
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

pub mod bootstrap;
mod cells;
mod control;
pub mod cpc;
mod data;
pub mod diagnostics;
mod error;
#[cfg(feature = "serde")]
pub mod file;
mod good_rows;
mod gross;
pub mod location;
mod math;
mod memory;
mod message;
mod parallel;
pub mod pca;
pub mod pls;
mod pursuit;
#[cfg(feature = "python")]
mod python;
pub mod scale;
pub mod scatter;
pub mod simca;
mod stored;
mod support;
pub mod time;
mod traits;

/// The crate whose sparse matrices the fits take.
pub use faer;
pub use ndarray;

pub use self::control::Progress;
pub use self::cpc::{CommonModel, CommonPca};
pub use self::data::SparseRows;
pub use self::error::{Error, Result, Warning, WarningKind};
pub use self::pca::{
    BadCells, CellwisePca, Center, Components, DetectionLimit, NanPolicy, Nonzero, Pca, PcaModel,
    ProjectionPursuitPca, RobustLedoitWolf, RobustPca, ScatterPca, SparseRobustPca, Subgroup,
    Subgroups,
};
pub use self::pls::{PlsModel, RobustPls};
pub use self::pursuit::{Criterion, Search};
pub use self::scale::ScaleKind;
pub use self::simca::{RobustSimca, SimcaModel};
pub use self::traits::{Fit, Transform};

/// Runs the manual's Rust code with the other documentation tests.
#[cfg(doctest)]
#[doc = include_str!("../docs/rust.md")]
struct Manual;
