//! How the work is cut up. Nothing here changes a result beyond round-off.

use crate::parallel::Share;

/// Rows that stay in the second-level cache, at up to a few hundred columns.
pub const BLOCK: usize = 512;
/// Rows whose distances from all others are held at once.
pub const PAIRED_BLOCK: usize = 64;

/// For lists of this length: short ones are not worth handing to another thread.
pub fn share(length: usize) -> Share {
    Share::AtLeast(1 + 8192 / length)
}
