//! Writing a file so that it appears whole or not at all.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::path::Path;

/// A link keeps pointing to the file, and a pipe or a device is written through.
pub fn write(path: &Path, contents: &[u8]) -> io::Result<()> {
    // The system follows the links, and refuses what the user may not write.
    let earlier = match OpenOptions::new().write(true).open(path) {
        Ok(file) if !file.metadata()?.is_file() => return (&file).write_all(contents),
        Ok(file) => Some(file.metadata()?),
        Err(error) if error.kind() == ErrorKind::NotFound => None,
        Err(error) => return Err(error),
    };
    // An administrator may write any file.
    if earlier.as_ref().is_some_and(|earlier| earlier.permissions().readonly()) {
        return Err(io::Error::new(ErrorKind::PermissionDenied, "the file is read-only"));
    }
    let mut target = path.to_owned();
    while let Ok(next) = fs::read_link(&target) {
        target.pop();
        target.push(next);
    }
    let folder = target.parent().unwrap_or(&target);
    let mut partial = (tempfile::Builder::new().prefix(".robpp-").suffix(".partial"))
        .make_in(folder, |name| create(name, earlier.as_ref()))?;
    partial.as_file_mut().write_all(contents)?;
    partial.as_file().sync_all()?;
    partial.persist(&target).map(drop).map_err(|failure| failure.error)
}

/// A new file with the permissions of an `earlier` one, and its owner as far as the system allows.
#[cfg(unix)]
fn create(path: &Path, earlier: Option<&Metadata>) -> io::Result<File> {
    use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
    let Some(earlier) = earlier else { return File::create_new(path) };
    let file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)?;
    // One who may not give a file away may still give it a group.
    drop(fchown(&file, None, Some(earlier.gid())));
    drop(fchown(&file, Some(earlier.uid()), None));
    file.set_permissions(earlier.permissions()).map(|()| file)
}

#[cfg(not(unix))]
fn create(path: &Path, _: Option<&Metadata>) -> io::Result<File> {
    File::create_new(path)
}
