//! Asking for the memory that some work needs before it starts, as an allocation that fails later
//! would abort the process.
//!
//! A public call states its need once, before any work, from the shape of its data. A step that several
//! calls share has a `footprint` for them to add up.

use memmap2::MmapMut;

use crate::error::{Error, Result};

const MEGABYTE: f64 = (1 << 20) as f64;
/// For a thread's stack, the buffers of its matrix products and its blocks of rows.
const PER_THREAD: f64 = 6.0 * MEGABYTE;
/// glibc grows a thread's heap by this much, whatever part of it is wanted, but only while twice
/// as much is free.
const HEAP_STEP: f64 = 64.0 * MEGABYTE;
/// One request beyond the machine's memory is refused even where none of it would be touched.
const PIECES: usize = 4;

/// The threads that the work at hand runs on.
pub(crate) fn threads() -> usize {
    // Outside a pool, asking rayon would start its global one.
    rayon::current_thread_index().map_or(1, |_| rayon::current_num_threads())
}

/// Fails unless there is room for this many `f64` values. The room is not touched, and not kept.
pub(crate) fn reserve(values: f64) -> Result<()> {
    let (bytes, threads) = (8.0 * values, threads() as f64);
    if bytes < MEGABYTE {
        return Ok(());
    }
    let heaps = ((threads + 1.0) * HEAP_STEP).min(bytes - HEAP_STEP / 2.0).max(0.0);
    reserve_bytes(bytes + heaps + (threads * PER_THREAD).min(16.0 * bytes))
}

/// As many of the `wanted` threads as can each have a heap, and at least one. Without its own heap a
/// thread is slow, and takes a page for each small allocation.
pub(crate) fn threads_with_room(wanted: usize) -> Result<usize> {
    let fits =
        |count: &usize| reserve_bytes(*count as f64 * (HEAP_STEP + PER_THREAD) + HEAP_STEP).is_ok();
    let mut counts = std::iter::successors(Some(wanted), |count| (*count > 2).then_some(count / 2));
    counts.find(fits).map_or_else(|| reserve_bytes(PER_THREAD).map(|()| 1), Ok)
}

/// It asks the system and not the allocator, whose spare room may serve only the calling thread.
fn reserve_bytes(bytes: f64) -> Result<()> {
    // Each piece costs a small fit two system calls.
    let count = if bytes <= HEAP_STEP { 1 } else { PIECES };
    let map = |_| MmapMut::map_anon((bytes / count as f64) as usize);
    let granted = (0..count).map(map).collect::<std::io::Result<Vec<_>>>().is_ok();
    if granted { Ok(()) } else { Err(Error::OutOfMemory { bytes: bytes as usize }) }
}

/// The sizes that a need for memory is reckoned in, as numbers of values.
pub(crate) struct Sizes {
    /// A copy of the data.
    pub table: f64,
    /// One value for each row.
    pub column: f64,
    /// One value for each column.
    pub row: f64,
    /// A square matrix of the shorter side.
    pub square: f64,
    /// One value for each row, on every thread.
    pub columns_at_work: f64,
}

impl Sizes {
    pub fn of((n, p): (usize, usize)) -> Self {
        let (column, row) = (n as f64, p as f64);
        let (table, square) = (column * row, column.min(row).powi(2));
        Self { table, column, row, square, columns_at_work: column * threads() as f64 }
    }
}
