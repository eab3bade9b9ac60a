//! A stored model: its `format`, its `sections` by name, and the names of those that a reader `needs`
//! to know. It skips any other that it does not know, so a later feature takes no new format.

use std::fmt;
use std::marker::PhantomData;

use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde::ser::{Serialize, SerializeMap, SerializeStruct, Serializer};

use super::earlier;

/// Of every model.
const FORMAT: u32 = 8;

/// What [`stored_model`](super::stored_model) implements.
pub(crate) trait Document: Sized {
    /// Those that have been read so far.
    type Sections: Default;
    const NAME: &str;
    const KNOWN: &[&str];

    /// The sections that it has, each with whether a reader needs it.
    fn present(&self) -> Vec<(&'static str, bool)>;
    fn write<M: SerializeMap>(&self, name: &str, to: &mut M) -> Result<(), M::Error>;
    fn read<'de, D: Deserializer<'de>>(
        found: &mut Self::Sections,
        name: &str,
        from: D,
    ) -> Result<(), D::Error>;
    fn assemble<E: Error>(found: Self::Sections) -> Result<Self, E>;
}

struct Written<'a, M>(&'a M);

impl<M: Document> Serialize for Written<'_, M> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let present = self.0.present();
        let mut sections = to.serialize_map(Some(present.len()))?;
        present.iter().try_for_each(|(name, _)| self.0.write(name, &mut sections))?;
        sections.end()
    }
}

pub(crate) fn serialize<M: Document, S: Serializer>(model: &M, to: S) -> Result<S::Ok, S::Error> {
    let needs =
        model.present().into_iter().filter_map(|(name, is_needed)| is_needed.then_some(name));
    let mut document = to.serialize_struct(M::NAME, 3)?;
    document.serialize_field("format", &FORMAT)?;
    document.serialize_field("needs", &Vec::from_iter(needs))?;
    document.serialize_field("sections", &Written(model))?;
    document.end()
}

pub(crate) fn deserialize<'de, M: Document, D: Deserializer<'de>>(from: D) -> Result<M, D::Error> {
    M::assemble(from.deserialize_struct(
        M::NAME,
        earlier::keys(M::NAME),
        Whole::<M>(PhantomData),
    )?)
}

fn checked_format<E: Error>(format: Option<u32>) -> Result<u32, E> {
    match format.ok_or_else(|| E::missing_field("format"))? {
        format @ 1..=FORMAT => Ok(format),
        format => Err(E::custom(format!(
            "the model has format {format}, and this robpp reads up to {FORMAT}; upgrade robpp"
        ))),
    }
}

fn check_needs<M: Document, E: Error>(needs: Vec<String>) -> Result<(), E> {
    needs.into_iter().find(|name| !M::KNOWN.contains(&name.as_str())).map_or(Ok(()), |name| {
        Err(E::custom(format!("the model has a section {name:?} of a newer robpp; upgrade robpp")))
    })
}

/// Reads the section of this name.
struct Section<'a, M: Document>(&'a mut M::Sections, &'a str);

impl<'de, M: Document> DeserializeSeed<'de> for Section<'_, M> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, from: D) -> Result<(), D::Error> {
        M::read(self.0, self.1, from)
    }
}

/// Reads a map of sections.
struct Sections<'a, M: Document>(&'a mut M::Sections);

impl<'de, M: Document> DeserializeSeed<'de> for Sections<'_, M> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, from: D) -> Result<(), D::Error> {
        from.deserialize_map(self)
    }
}

impl<'de, M: Document> Visitor<'de> for Sections<'_, M> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("a map of sections")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        while let Some(name) = entries.next_key::<String>()? {
            entries.next_value_seed(Section::<M>(self.0, &name))?;
        }
        Ok(())
    }
}

/// The name of a field, which some formats give only as an identifier.
#[derive(serde::Deserialize)]
#[serde(field_identifier, rename_all = "lowercase")]
enum Key {
    Format,
    Needs,
    Sections,
    Earlier(String),
}

struct Whole<M>(PhantomData<M>);

impl<'de, M: Document> Visitor<'de> for Whole<M> {
    type Value = M::Sections;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "struct {}", M::NAME)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<M::Sections, A::Error> {
        let (mut found, mut format) = (M::Sections::default(), None);
        while let Some(key) = entries.next_key()? {
            match key {
                Key::Format => format = Some(checked_format(Some(entries.next_value()?))?),
                Key::Needs => check_needs::<M, _>(entries.next_value()?)?,
                Key::Sections => entries.next_value_seed(Sections::<M>(&mut found))?,
                Key::Earlier(field) => {
                    entries
                        .next_value_seed(Section::<M>(&mut found, earlier::section_of(&field)))?;
                }
            }
        }
        checked_format(format).map(|_| found)
    }

    /// For the formats that store a struct's fields in order, without their names.
    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<M::Sections, A::Error> {
        let (mut found, missing) = (M::Sections::default(), A::Error::missing_field);
        match checked_format(items.next_element()?)? {
            FORMAT => {
                check_needs::<M, _>(items.next_element()?.ok_or_else(|| missing("needs"))?)?;
                items.next_element_seed(Sections::<M>(&mut found))?;
            }
            format => {
                for &field in earlier::fields(M::NAME, format) {
                    let section = Section::<M>(&mut found, earlier::section_of(field));
                    items.next_element_seed(section)?.ok_or_else(|| missing(field))?;
                }
            }
        }
        Ok(found)
    }
}
