//! Model files: one JSON file that the crate and the Python package both read and write.
//!
//! ```
//! use robpp::file::{self, Model};
//!
//! let data = robpp::ndarray::Array2::from_shape_fn((80, 5), |(i, j)| ((i * i + j * j * i) as f64).sin());
//! let model = robpp::RobustPca::new().n_components(2).fit(data.view())?;
//! let path = std::env::temp_dir().join("robpp-example.json");
//! file::save(model.clone(), &path)?;
//!
//! let saved = file::load(&path)?;
//! let Some(Model::Pca(loaded)) = saved.model() else { panic!("not a PCA") };
//! assert_eq!(loaded.transform(data.view())?, model.transform(data.view())?);
//! assert_eq!(saved.is_outlier(data.view())?.len(), 80);
//! # Ok::<(), robpp::Error>(())
//! ```

mod checksum;
mod earlier;
pub(crate) mod envelope;
mod numbers;
mod saved;
pub(crate) mod writing;

use std::fs;
use std::path::Path;

pub use self::saved::{Model, SavedFit};
use crate::error::{Error, Result};

/// Writes a model, or a fit that was loaded. The file appears whole or not at all. A link is followed,
/// a pipe is written through, and a file that is replaced keeps its permissions.
///
/// # Errors
/// If the file is read-only or cannot be written, which leaves an earlier one as it was.
pub fn save(fit: impl Into<SavedFit>, path: impl AsRef<Path>) -> Result<()> {
    let (path, text) = (path.as_ref(), envelope::write(fit.into())?);
    writing::write(path, &text)
        .map_err(|error| Error::File(format!("cannot write {}: {error}", path.display())))
}

/// Reads a file that [`save`] or Python's `robpp.save` has written.
///
/// # Errors
/// If the file cannot be read, or is cut, edited, of a later format or no model file.
pub fn load(path: impl AsRef<Path>) -> Result<SavedFit> {
    let path = path.as_ref();
    from_slice(
        &fs::read(path)
            .map_err(|error| Error::File(format!("cannot read {}: {error}", path.display())))?,
    )
}

/// [`load`] for a file's contents, such as those of `include_bytes!`.
///
/// # Errors
/// As [`load`].
pub fn from_slice(text: &[u8]) -> Result<SavedFit> {
    envelope::read(text)
}
