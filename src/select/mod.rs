//! Which rows a fit uses: all but the [`gross`] errors, or the clean [`majority`].

pub(crate) mod gross;
pub(crate) mod majority;
