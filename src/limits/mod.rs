//! How far a regular row may lie: the distributions of the distances, their cut-offs and p-values.

mod calibration;
pub(crate) mod charts;
pub(crate) mod cross_validated;
mod cutoffs;
mod fingerprints;
pub(crate) mod held_out;
mod influence_law;
mod reference;
pub(crate) mod reference_rows;
mod significance;
mod tail;

pub(crate) use self::calibration::{Calibration, DistanceLaw, USUAL_LEVEL};
pub use self::cutoffs::Cutoffs;
pub(crate) use self::fingerprints::{
    SeenRows, fingerprints, fingerprints_of, random_order, remembered_rows,
};
pub(crate) use self::influence_law::{InfluenceLaw, influence_measures};
pub(crate) use self::reference::Reference;
pub(crate) use self::significance::{Laws, discovery_threshold};
pub(crate) use self::tail::Tail;
