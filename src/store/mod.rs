//! How models are stored: one document of named sections, which is checked on its way in.

mod checks;
#[cfg(feature = "serde")]
pub(crate) mod document;
#[cfg(feature = "serde")]
mod earlier;
#[cfg(feature = "serde")]
pub(crate) mod hashes;

pub(crate) use self::checks::{Allowed, check_part, check_size, inconsistent};

/// Defines a model, each of whose fields is a section of its document. It needs a method `check`.
///
/// Every model has its `core`. A later feature adds an option: to `needed` if a reader that skipped it
/// would give wrong answers, and else to `optional`.
macro_rules! stored_model {
    (
        $(#[$doc:meta])*
        pub struct $name:ident {
            core { $($core:ident: $core_kind:ty,)* }
            $(needed { $($needed:ident: Option<$needed_kind:ty>,)* })?
            $(optional { $($optional:ident: Option<$optional_kind:ty>,)* })?
            $(not_stored { $($unstored:ident: $unstored_kind:ty,)* })?
        }
    ) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq)]
        pub struct $name {
            $(pub(crate) $core: $core_kind,)*
            $($(pub(crate) $needed: Option<$needed_kind>,)*)?
            $($(pub(crate) $optional: Option<$optional_kind>,)*)?
            $($(pub(crate) $unstored: $unstored_kind,)*)?
        }

        #[cfg(feature = "serde")]
        const _: () = {
            use serde::de::{Deserialize, Deserializer, Error, IgnoredAny};
            use serde::ser::{Serialize, SerializeMap, Serializer};
            use $crate::store::document::{self, Document};

            #[derive(Default)]
            pub(crate) struct Sections {
                $($core: Option<$core_kind>,)*
                $($($needed: Option<$needed_kind>,)*)?
                $($($optional: Option<$optional_kind>,)*)?
            }

            impl Document for $name {
                type Sections = Sections;
                const NAME: &str = stringify!($name);
                const KNOWN: &[&str] = &[
                    $(stringify!($core),)* $($(stringify!($needed),)*)? $($(stringify!($optional),)*)?
                ];

                fn present(&self) -> Vec<(&'static str, bool)> {
                    let all = [
                        $(Some((stringify!($core), true)),)*
                        $($(self.$needed.as_ref().map(|_| (stringify!($needed), true)),)*)?
                        $($(self.$optional.as_ref().map(|_| (stringify!($optional), false)),)*)?
                    ];
                    all.into_iter().flatten().collect()
                }

                fn write<M: SerializeMap>(&self, name: &str, to: &mut M) -> std::result::Result<(), M::Error> {
                    match name {
                        $(stringify!($core) => to.serialize_entry(name, &self.$core),)*
                        $($(stringify!($needed) => to.serialize_entry(name, &self.$needed),)*)?
                        $($(stringify!($optional) => to.serialize_entry(name, &self.$optional),)*)?
                        _ => Ok(()),
                    }
                }

                fn read<'de, D: Deserializer<'de>>(
                    found: &mut Sections,
                    name: &str,
                    from: D,
                ) -> std::result::Result<(), D::Error> {
                    match name {
                        $(stringify!($core) => found.$core = Some(Deserialize::deserialize(from)?),)*
                        $($(stringify!($needed) => found.$needed = Deserialize::deserialize(from)?,)*)?
                        $($(stringify!($optional) => found.$optional = Deserialize::deserialize(from)?,)*)?
                        _ => _ = IgnoredAny::deserialize(from)?,
                    }
                    Ok(())
                }

                fn assemble<E: Error>(found: Sections) -> std::result::Result<Self, E> {
                    let model = Self {
                        $($core: found.$core.ok_or_else(|| E::missing_field(stringify!($core)))?,)*
                        $($($needed: found.$needed,)*)?
                        $($($optional: found.$optional,)*)?
                        $($($unstored: Default::default(),)*)?
                    };
                    model.check().map(|()| model).map_err(E::custom)
                }
            }

            impl Serialize for $name {
                fn serialize<S: Serializer>(&self, to: S) -> std::result::Result<S::Ok, S::Error> {
                    document::serialize(self, to)
                }
            }

            impl<'de> Deserialize<'de> for $name {
                fn deserialize<D: Deserializer<'de>>(from: D) -> std::result::Result<Self, D::Error> {
                    document::deserialize(from)
                }
            }
        };
    };
}
pub(crate) use stored_model;
