//! The text of an error or a warning, with the rows, columns and groups that it names kept apart,
//! so that a caller who has labels for them can word it anew.

use std::fmt;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Part {
    Words(String),
    Row(usize),
    Column(usize),
    Group(usize),
    /// A column of the reference values.
    Response(usize),
    /// How many rows there are.
    RowCount(usize),
    /// The name of the fit that takes more columns than rows.
    WideFit,
    /// The names of the fits that take missing cells.
    IncompleteFits,
    /// The setting that fits subgroups, and the name of the one that leaves them out.
    SubgroupSettings,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Message(pub Vec<Part>);

/// A [`Message`] of texts, parts and other messages, one after another.
macro_rules! message {
    ($($piece:expr),* $(,)?) => {
        $crate::message::Message([$($crate::message::Message::from($piece).0),*].concat())
    };
}
pub(crate) use message;

impl Message {
    /// The first few of these columns, and how many more there are.
    pub fn columns(columns: &[usize]) -> Self {
        const NAMED: usize = 6;
        let mut items: Vec<Self> =
            columns.iter().take(NAMED).map(|&j| Part::Column(j).into()).collect();
        if columns.len() > NAMED {
            items.push(format!("{} more ({} in all)", columns.len() - NAMED, columns.len()).into());
        }
        let last = items.pop().unwrap_or_default();
        let others = items.into_iter().reduce(|a, b| message![a, ", ", b]);
        others.map_or(last.clone(), |others| message![others, " and ", last])
    }
}

impl From<Part> for Message {
    fn from(part: Part) -> Self {
        Self(vec![part])
    }
}

impl From<String> for Message {
    fn from(words: String) -> Self {
        Part::Words(words).into()
    }
}

impl From<&str> for Message {
    fn from(words: &str) -> Self {
        words.to_owned().into()
    }
}

impl fmt::Display for Message {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|part| match part {
            Part::Words(words) => formatter.write_str(words),
            Part::Row(row) => write!(formatter, "row {row}"),
            Part::Column(column) => write!(formatter, "column {column}"),
            Part::Group(group) => write!(formatter, "group {group}"),
            Part::Response(response) => write!(formatter, "response {response}"),
            Part::RowCount(count) => write!(formatter, "{count}"),
            Part::IncompleteFits => {
                formatter.write_str("RobustPca with NanPolicy::Impute or CellwisePca")
            }
            Part::SubgroupSettings => {
                formatter.write_str("Subgroups::Keep to fit such groups, or Subgroups::Drop")
            }
            Part::WideFit => formatter.write_str("RobustPca or RobustLedoitWolf"),
        })
    }
}
