//! Which rows a fit uses: all but the [`gross`] errors, or the clean [`majority`] with its subgroups.
//!
//! A [`Selector`] holds the user's options. It [searches](RowSearch) the rows, or a sample of many, in
//! their [`Reduction`], and then judges all of them. The result is a [`Choice`].

mod described;
pub(crate) mod gross;
pub(crate) mod groups;
mod in_table;
pub(crate) mod majority;
mod options;
mod reduction;
mod search;
mod warnings;

pub(crate) use self::groups::Choice;
pub(crate) use self::options::{Columns, Selector};
pub(crate) use self::reduction::Reduction;
pub(crate) use self::search::RowSearch;
