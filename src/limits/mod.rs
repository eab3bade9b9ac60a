//! How far a good row may lie: the distributions of the distances, their cut-offs and p-values.

pub(crate) mod charts;
#[cfg(feature = "python")]
pub(crate) mod contamination;
pub(crate) mod cross_validated;
mod current;
mod cutoffs;
mod fingerprints;
mod fitted;
pub(crate) mod held_out;
mod influence_law;
pub(crate) mod power_tail;
pub(crate) mod reference;
pub(crate) mod reference_rows;
mod significance;
mod tail;

pub(crate) use self::current::{Limits, rows_needed};
pub use self::cutoffs::Cutoffs;
pub(crate) use self::fingerprints::{
    SeenRows, fingerprints, fingerprints_of, random_order, remembered_rows,
};
pub(crate) use self::fitted::{DistanceLaw, FittedLimits, USUAL_LEVEL};
pub(crate) use self::influence_law::{InfluenceLaw, influence_measures};
pub(crate) use self::power_tail::{PowerTail, PowerTails};
pub(crate) use self::reference::Reference;
pub(crate) use self::significance::discovery_threshold;
pub(crate) use self::tail::Tail;
