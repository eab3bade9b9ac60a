//! Rows in either precision.

use ndarray::{ArrayView2, CowArray, Ix2};

/// What a model's methods take: a view of `f64` or of `f32` converts to it. The result is that of the
/// same values as `f64`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Rows<'a> {
    /// In double precision.
    Double(ArrayView2<'a, f64>),
    /// In single precision.
    Single(ArrayView2<'a, f32>),
}

/// Evaluates `$body` with `$view` as the rows in their own precision.
macro_rules! with_view {
    ($rows:expr, $view:ident => $body:expr) => {
        match $rows {
            $crate::table::Rows::Double($view) => $body,
            $crate::table::Rows::Single($view) => $body,
        }
    };
}
pub(crate) use with_view;

impl<'a> From<ArrayView2<'a, f64>> for Rows<'a> {
    fn from(view: ArrayView2<'a, f64>) -> Self {
        Self::Double(view)
    }
}

impl<'a> From<ArrayView2<'a, f32>> for Rows<'a> {
    fn from(view: ArrayView2<'a, f32>) -> Self {
        Self::Single(view)
    }
}

impl<'a> Rows<'a> {
    pub(crate) fn dim(self) -> (usize, usize) {
        with_view!(self, view => view.dim())
    }

    pub(crate) fn nrows(self) -> usize {
        self.dim().0
    }

    /// For work that copies the rows anyway.
    pub(crate) fn in_double(self) -> CowArray<'a, f64, Ix2> {
        match self {
            Self::Double(view) => view.into(),
            Self::Single(view) => view.mapv(f64::from).into(),
        }
    }
}
