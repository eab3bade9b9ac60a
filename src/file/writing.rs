//! Writing a file so that it appears whole or not at all.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::path::Path;

/// A link keeps pointing to the file, and a pipe or a device is written through.
pub fn write(path: &Path, contents: &[u8]) -> io::Result<()> {
    // The system follows the links, and refuses what the user may not write.
    let earlier = match OpenOptions::new().write(true).open(path) {
        Ok(file) if !file.metadata()?.is_file() => return (&file).write_all(contents),
        Ok(file) => Some(file),
        Err(error) if error.kind() == ErrorKind::NotFound => None,
        Err(error) => return Err(error),
    };
    // An administrator may write any file.
    if let Some(earlier) = &earlier
        && earlier.metadata()?.permissions().readonly()
    {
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
    // Windows replaces no file that is open.
    drop(earlier);
    partial.persist(&target).map(drop).map_err(|failure| failure.error)
}

/// A new file with the permissions of an `earlier` one, and its owner as far as the system allows.
#[cfg(unix)]
fn create(path: &Path, earlier: Option<&File>) -> io::Result<File> {
    use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};

    use xattr::FileExt;
    let Some(earlier) = earlier else { return File::create_new(path) };
    let file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)?;
    // Access lists are among these. Some file systems have none, and some are the system's alone.
    for name in earlier.list_xattr().into_iter().flatten() {
        if let Ok(Some(value)) = earlier.get_xattr(&name) {
            drop(file.set_xattr(&name, &value));
        }
    }
    let earlier = earlier.metadata()?;
    // Another group must not inherit the rights of the earlier one.
    let rights = fchown(&file, None, Some(earlier.gid())).map_or(0o707, |()| 0o777);
    drop(fchown(&file, Some(earlier.uid()), None));
    file.set_permissions(fs::Permissions::from_mode(earlier.mode() & rights)).map(|()| file)
}

#[cfg(not(unix))]
fn create(path: &Path, _: Option<&File>) -> io::Result<File> {
    File::create_new(path)
}
