//! What can go wrong, and what a fit wants its user to know.

use std::fmt;

use crate::message::{Message, Part, message};

/// The result of anything in this crate that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a computation was refused or stopped. Rows, columns and groups count from 0.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{}", self.message())]
#[non_exhaustive]
pub enum Error {
    /// The data hold a NaN or an infinity.
    NonFinite {
        /// Row of the first such value.
        row: usize,
        /// Column of that value.
        column: usize,
        /// The value itself.
        value: f64,
    },
    /// The method needs more rows than it was given.
    TooFewRows {
        /// Rows given.
        found: usize,
        /// The fewest rows that will do.
        needed: usize,
        /// What to do instead, if anything.
        advice: &'static str,
    },
    /// More components were asked for than the data span.
    TooManyComponents {
        /// Components asked for.
        requested: usize,
        /// Components available.
        rank: usize,
        /// Which rows were counted.
        what: &'static str,
    },
    /// A parameter is outside its range.
    Parameter {
        /// The parameter's name.
        name: &'static str,
        /// What is wrong and what is allowed.
        problem: String,
    },
    /// Arrays do not fit each other or the model.
    Shape(String),
    /// So many rows coincide that there is no spread to analyse.
    ExactFit(String),
    /// One group of a common principal components fit is at fault.
    Group {
        /// The group's index.
        group: usize,
        /// What is wrong with it.
        source: Box<Error>,
    },
    /// The request passes a limit of memory or of floating point.
    Limit(String),
    /// The progress callback asked to stop.
    Cancelled,
    /// A fault in this crate.
    Internal(String),
    /// The system refused the memory that the work needs, so it was not started.
    #[non_exhaustive]
    OutOfMemory {
        /// About how much that is, beyond the data.
        bytes: usize,
    },
    /// No column has a finite value.
    #[non_exhaustive]
    EmptyColumn {
        /// The first empty column.
        column: usize,
        /// All of them.
        columns: Vec<usize>,
    },
    /// Some columns never have a value in the same row as any of the others.
    #[non_exhaustive]
    Unlinked {
        /// The smallest such set.
        columns: Vec<usize>,
    },
    /// A reference value of a calibration is NaN or infinite.
    #[non_exhaustive]
    NonFiniteResponse {
        /// Row of the first such value.
        row: usize,
        /// Its column among the responses.
        response: usize,
        /// The value itself.
        value: f64,
    },
    /// A response of a calibration has one value in all rows.
    #[non_exhaustive]
    ConstantResponse {
        /// Its column among the responses.
        response: usize,
    },
    /// A model file cannot be written or read, or is not a sound one.
    File(String),
    /// A row's weight is negative, NaN or infinite.
    #[non_exhaustive]
    Weight {
        /// The first such row.
        row: usize,
        /// Its weight.
        value: f64,
    },
}

/// The advice of [`Error::TooFewRows`] for a scatter matrix.
pub(crate) const NEEDS_TALL: &str = "; a scatter matrix needs more rows than columns";

impl Error {
    /// Whether more rows of the same kind could mend it.
    pub(crate) fn is_lack_of_rows(&self) -> bool {
        matches!(
            self,
            Self::TooFewRows { .. }
                | Self::TooManyComponents { .. }
                | Self::ExactFit(_)
                | Self::EmptyColumn { .. }
                | Self::Unlinked { .. }
        )
    }

    pub(crate) fn message(&self) -> Message {
        match self {
            &Self::NonFinite { row, column, value } => message![
                format!("the data contain {} at ", if value.is_nan() { "NaN" } else { "infinity" }),
                Part::Row(row),
                ", ",
                Part::Column(column),
                match value.is_nan() {
                    true => "; drop that row or impute the value. For components, ",
                    false => "; correct that value, or replace it by NaN to mark it as missing. ",
                },
                Part::IncompleteFits,
                " takes NaN, in the fit and then in new rows",
            ],
            &Self::NonFiniteResponse { row, response, value } => message![
                Part::Response(response),
                format!(" is {} at ", if value.is_nan() { "NaN" } else { "infinite" }),
                Part::Row(row),
                "; drop the rows that have no reference value",
            ],
            &Self::Weight { row, value } => message![
                "invalid sample_weight: that of ",
                Part::Row(row),
                match value {
                    _ if value.is_nan() => " is NaN".to_owned(),
                    _ if value < 0.0 => format!(" is negative ({value})"),
                    _ => " is infinite".to_owned(),
                },
                "; give each row a finite weight of zero or more",
            ],
            &Self::ConstantResponse { response } => message![
                Part::Response(response),
                " is constant, so there is nothing to predict; calibrate on samples that differ in it",
            ],
            Self::EmptyColumn { columns, .. } => message![
                Message::columns(columns),
                match columns.len() {
                    1 => " is empty (no finite value); drop that column",
                    _ => " are empty (no finite value); drop those columns",
                },
            ],
            Self::Unlinked { columns } => message![
                "no row has a value both in ",
                Message::columns(columns),
                " and in any other column, so how they vary together is unknown; fit the two sets \
                 of columns apart, or add rows that have both",
            ],
            &Self::TooFewRows { found, needed, advice } => message![
                "too few rows: got ",
                Part::RowCount(found),
                format!(", and at least {needed} are needed{advice}"),
                match advice {
                    NEEDS_TALL => message![", so use ", Part::WideFit, " for wide data"],
                    _ => Message::default(),
                },
            ],
            Self::TooManyComponents { requested, rank, what } => format!(
                "n_components={requested} is more than the rank of {what}, which is {rank}; ask \
                 for at most {rank} components"
            )
            .into(),
            Self::Parameter { name, problem } => format!("invalid {name}: {problem}").into(),
            Self::Shape(problem) | Self::Limit(problem) | Self::File(problem) => {
                problem.clone().into()
            }
            Self::ExactFit(problem) => format!("exact fit: {problem}").into(),
            Self::Group { group, source } => message![Part::Group(*group), ": ", source.message()],
            Self::OutOfMemory { bytes } => format!(
                "out of memory: this needs up to {} MB beyond the data; free some, raise the \
                 process's limit, or use fewer rows, columns or threads",
                bytes.div_ceil(1 << 20)
            )
            .into(),
            Self::Cancelled => "cancelled by the progress callback".into(),
            Self::Internal(fault) => {
                format!("internal error in robpp, please report it: {fault}").into()
            }
        }
    }

    pub(crate) fn parameter(name: &'static str, problem: impl Into<String>) -> Self {
        Self::Parameter { name, problem: problem.into() }
    }

    pub(crate) fn in_group(self, group: usize) -> Self {
        match self {
            Self::Cancelled | Self::OutOfMemory { .. } => self,
            _ => Self::Group { group, source: Box::new(self) },
        }
    }
}

/// Refuses a probability that is not strictly between 0 and 1.
pub(crate) fn check_probability(name: &'static str, value: f64) -> Result<()> {
    if value > 0.0 && value < 1.0 {
        return Ok(());
    }
    Err(Error::parameter(name, format!("must lie strictly between 0 and 1, got {value}")))
}

pub(crate) fn check_breakdown(value: f64) -> Result<()> {
    if (1e-6..=0.5).contains(&value) {
        return Ok(());
    }
    Err(Error::parameter("breakdown", format!("must lie between 1e-6 and 0.5, got {value}")))
}

/// The class of a [`Warning`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum WarningKind {
    /// An iteration stopped at its limit.
    Convergence,
    /// Most rows lie in a subspace, so some robust variances are zero.
    ExactFit,
    /// There are too few rows for the fit to be as robust as was asked.
    FewRows,
    /// Over a quarter of the rows were left out, and they may be a second population.
    Majority,
    /// The fitted rows have longer tails than the normal distribution that p-values assume, or some
    /// reference rows lie far from the rest.
    Distribution,
    /// The fit has seen the reference rows.
    SeenRows,
    /// The values differ too much in size for the result to be right.
    Range,
    /// A subgroup of 5% of the rows or more was left out, or lies outside a calibration's range.
    Subgroup,
    /// Some columns have no values, or too few to learn from, and so have no say in the model.
    RareColumn,
    /// A calibration predicts held-out rows no better than their mean does.
    WeakFit,
    /// Most of a batch raised an alarm, so none of it was learnt from.
    SkippedBatch,
    /// A stream has changed the model much since its reference rows.
    StaleCalibration,
    /// The reference rows follow each other so closely that few of them count.
    Correlated,
    /// Some reference rows vary where the fitted rows do not.
    OffFit,
    /// A stream's rows repeat earlier ones, or some of its columns have stopped changing.
    Frozen,
    /// A stream has moved the model past the limit of its last `fit` or `calibrate`.
    Drift,
}

/// A caveat on a fit that succeeded.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Warning {
    /// Its class.
    pub kind: WarningKind,
    /// What happened and what it means for the result.
    pub message: String,
    /// The same, until the model is stored.
    #[cfg_attr(feature = "serde", serde(skip))]
    pub(crate) parts: Message,
}

impl Warning {
    pub(crate) fn new(kind: WarningKind, parts: Message) -> Self {
        Self { kind, message: parts.to_string(), parts }
    }
}

impl PartialEq for Warning {
    fn eq(&self, other: &Self) -> bool {
        (self.kind, &self.message) == (other.kind, &other.message)
    }
}

impl Eq for Warning {}

impl fmt::Display for Warning {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}
