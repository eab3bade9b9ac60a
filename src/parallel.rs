//! Parallel loops. Their work reaches rayon through `dyn`, as a copy of rayon's machinery for each
//! closure would add over a quarter to the library's code.

use std::sync::{Mutex, MutexGuard, PoisonError};

use rayon::prelude::*;

/// Work that is called once, and leaves its result in a place of the caller's.
pub(crate) type Task<'a> = &'a mut (dyn FnMut() + Send);

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// `work` as a [`Task`].
pub(crate) fn task<T: Send>(
    work: impl FnOnce() -> T + Send,
    result: &mut Option<T>,
) -> impl FnMut() + Send {
    let mut work = Some(work);
    move || *result = work.take().map(|work| work())
}

pub(crate) fn join<A: Send, B: Send>(
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    fn both(first: Task<'_>, second: Task<'_>) {
        rayon::join(first, second);
    }
    let (mut a, mut b) = (None, None);
    both(&mut task(first, &mut a), &mut task(second, &mut b));
    a.zip(b).expect("both tasks have run")
}

/// How many of a loop's items a thread takes at a time.
#[derive(Clone, Copy)]
pub(crate) enum Share {
    AtLeast(usize),
    /// For items of very unequal cost.
    One,
}

/// A loop that is too short to share stays off rayon, so it can run outside a pool.
fn for_each(count: usize, share: Share, work: &(dyn Fn(usize) + Sync)) {
    /// Left alone rayon makes two, and all wait while a slowed thread finishes its last.
    const PARTS_PER_THREAD: usize = 16;
    let least = if let Share::AtLeast(least) = share { least } else { 1 };
    if count < 2 * least {
        return (0..count).for_each(work);
    }
    let most = match share {
        Share::AtLeast(_) => count.div_ceil(PARTS_PER_THREAD * rayon::current_num_threads()),
        Share::One => 1,
    };
    (0..count).into_par_iter().with_min_len(least).with_max_len(most).for_each(work);
}

/// `work` for each index, in their order.
pub(crate) fn map<T: Send>(
    count: usize,
    share: Share,
    work: impl Fn(usize) -> T + Sync,
) -> impl Iterator<Item = T> {
    let results: Vec<Mutex<Option<T>>> = (0..count).map(|_| Mutex::new(None)).collect();
    for_each(count, share, &|index| *lock(&results[index]) = Some(work(index)));
    results.into_iter().map(|result| lock(&result).take().expect("each index has run"))
}

/// [`map`] that hands each call its own piece, such as a part of the output.
pub(crate) fn map_pieces<P: Send, T: Send>(
    pieces: impl IntoIterator<Item = P>,
    share: Share,
    work: impl Fn(usize, P) -> T + Sync,
) -> impl Iterator<Item = T> {
    let pieces: Vec<_> = pieces.into_iter().map(|piece| Mutex::new(Some(piece))).collect();
    map(pieces.len(), share, move |index| {
        work(index, lock(&pieces[index]).take().expect("each index runs once"))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_piece_is_worked_once_and_results_keep_their_order() {
        for share in [Share::One, Share::AtLeast(1), Share::AtLeast(7), Share::AtLeast(500)] {
            let mut cells = vec![0; 1000];
            let fill = |index: usize, piece: &mut [usize]| {
                piece.iter_mut().for_each(|cell| *cell += index);
                piece.len()
            };
            let lengths: Vec<usize> = map_pieces(cells.chunks_mut(3), share, fill).collect();
            assert_eq!(lengths, [vec![3; 333], vec![1]].concat());
            assert_eq!(cells, Vec::from_iter((0..1000).map(|place| place / 3)));
        }
    }
}
