//! What every stored model has: the version of its format, and a check on the way in.

use ndarray::{ArrayView, Dimension};

use crate::error::{Error, Result};

/// Refuses a format after the `NEWEST` of its model.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Deserialize), serde(try_from = "u32"))]
pub(crate) struct FormatVersion<const NEWEST: u32 = 1>;

impl<const NEWEST: u32> TryFrom<u32> for FormatVersion<NEWEST> {
    type Error = String;

    fn try_from(version: u32) -> std::result::Result<Self, String> {
        if (1..=NEWEST).contains(&version) {
            return Ok(Self);
        }
        Err(format!("the model has format {version}, this robpp reads {NEWEST}; upgrade robpp"))
    }
}

/// Defines a model that is deserialised only if it passes its `check`.
///
/// The fields `since` a later format are options, which an earlier model leaves empty. They come
/// last, as formats without field names can only be read in order. A model is written in the
/// earliest format that holds it, so that earlier releases read what they can.
macro_rules! stored_model {
    (
        $(#[$doc:meta])*
        pub struct $name:ident {
            $format_shown:vis format: $format:ty, $($shown:vis $field:ident: $kind:ty),* $(,)?
        }
        $(since $since:literal { $later_shown:vis $later:ident: Option<$later_kind:ty> $(,)? })*
    ) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq)]
        pub struct $name {
            $format_shown format: $format,
            $($shown $field: $kind,)*
            $($later_shown $later: Option<$later_kind>,)*
        }

        #[cfg(feature = "serde")]
        const _: () = {
            use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess};

            #[derive(serde::Deserialize)]
            struct Named { format: $format, $($field: $kind,)* $($later: Option<$later_kind>,)* }

            impl serde::Serialize for $name {
                fn serialize<S: serde::Serializer>(&self, to: S) -> std::result::Result<S::Ok, S::Error> {
                    use serde::ser::SerializeStruct;
                    let needs = [1_u32, $(if self.$later.is_some() { $since } else { 1 },)*];
                    let version = needs.into_iter().max().unwrap_or(1);
                    let count = [$(stringify!($field),)*].len() $(+ usize::from($since <= version))*;
                    let mut fields = to.serialize_struct(stringify!($name), 1 + count)?;
                    fields.serialize_field("format", &version)?;
                    $(fields.serialize_field(stringify!($field), &self.$field)?;)*
                    $(if $since <= version {
                        fields.serialize_field(stringify!($later), &self.$later)?;
                    })*
                    fields.end()
                }
            }

            struct Reader;

            impl<'de> de::Visitor<'de> for Reader {
                type Value = $name;

                fn expecting(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                    formatter.write_str(concat!("struct ", stringify!($name)))
                }

                fn visit_map<A: MapAccess<'de>>(self, map: A) -> std::result::Result<$name, A::Error> {
                    let Named { format, $($field,)* $($later,)* } =
                        Named::deserialize(de::value::MapAccessDeserializer::new(map))?;
                    Ok($name { format, $($field,)* $($later,)* })
                }

                fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> std::result::Result<$name, A::Error> {
                    let missing = <A::Error as de::Error>::missing_field;
                    let version: u32 = items.next_element()?.ok_or_else(|| missing("format"))?;
                    Ok($name {
                        format: version.try_into().map_err(de::Error::custom)?,
                        $($field: items.next_element()?.ok_or_else(|| missing(stringify!($field)))?,)*
                        $($later: match version >= $since {
                            true => items.next_element()?.ok_or_else(|| missing(stringify!($later)))?,
                            false => None,
                        },)*
                    })
                }
            }

            impl<'de> Deserialize<'de> for $name {
                fn deserialize<D: Deserializer<'de>>(from: D) -> std::result::Result<Self, D::Error> {
                    const FIELDS: &[&str] = &["format", $(stringify!($field),)* $(stringify!($later),)*];
                    let model = from.deserialize_struct(stringify!($name), FIELDS, Reader)?;
                    model.check().map(|()| model).map_err(de::Error::custom)
                }
            }
        };
    };
}
pub(crate) use stored_model;

pub(crate) fn inconsistent(problem: impl std::fmt::Display) -> Error {
    Error::Shape(format!("the model has been edited or damaged: {problem}; fit it again"))
}

/// Refuses a part of a model that does not fit the others.
pub(crate) fn check_size(name: &str, found: &[usize], expected: &[usize]) -> Result<()> {
    if found == expected {
        return Ok(());
    }
    Err(inconsistent(format!("{name} has the shape {found:?}, and the rest needs {expected:?}")))
}

/// What the values of a part must be, besides finite.
#[derive(Clone, Copy)]
pub(crate) enum Allowed {
    Any,
    NotNegative,
    NotZero,
}

pub(crate) fn check_part<D: Dimension>(
    name: &str,
    part: ArrayView<'_, f64, D>,
    expected: &[usize],
    allowed: Allowed,
) -> Result<()> {
    check_size(name, part.shape(), expected)?;
    let is_sound = |value: f64| {
        value.is_finite()
            & match allowed {
                Allowed::Any => true,
                Allowed::NotNegative => value >= 0.0,
                Allowed::NotZero => value != 0.0,
            }
    };
    if part.fold(true, |sound, &value| sound & is_sound(value)) {
        return Ok(());
    }
    let value = part.iter().find(|&&value| !is_sound(value)).unwrap_or(&f64::NAN);
    Err(inconsistent(format!("{name} holds {value}")))
}
