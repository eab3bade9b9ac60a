//! Numerical building blocks with no statistics of their own.

pub(crate) mod distributions;
pub(crate) mod linalg;
pub(crate) mod narrow;
pub(crate) mod order;
pub(crate) mod packed;
mod quick;
pub(crate) mod random;
pub(crate) mod spectrum;
pub(crate) mod spread;
pub(crate) mod subset;
pub(crate) mod vector;
