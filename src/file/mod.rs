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
mod saved;

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

pub use self::saved::{Model, SavedFit};
use crate::error::{Error, Result};

/// Writes a model, or a fit that was loaded. The file appears whole or not at all.
///
/// # Errors
/// If the file cannot be written, which leaves an earlier one as it was.
pub fn save(fit: impl Into<SavedFit>, path: impl AsRef<Path>) -> Result<()> {
    let (path, text) = (path.as_ref(), envelope::write(&fit.into())?);
    replace(path, &text)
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

/// Writes a file beside the `path`, and renames it once it is on the disk.
pub(crate) fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    static WRITTEN: AtomicU64 = AtomicU64::new(0);
    // A link keeps pointing to the file.
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let count = WRITTEN.fetch_add(1, Ordering::Relaxed);
    let partial = path.with_file_name(format!(".robpp-{}-{count}.partial", std::process::id()));
    let write = || {
        let mut file = File::create(&partial)?;
        if let Ok(earlier) = fs::metadata(&path) {
            file.set_permissions(earlier.permissions())?;
        }
        file.write_all(contents)?;
        file.sync_all()?;
        fs::rename(&partial, &path)
    };
    write().inspect_err(|_| drop(fs::remove_file(&partial)))
}
