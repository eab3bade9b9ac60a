//! A hash of a JSON value that spaces, the order of keys and the spelling of numbers do not change.
//! Files hold it, so it can never change.

use std::fmt;
use std::hash::Hasher;

use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use twox_hash::XxHash64;

/// It is found while the value is read, and keeps nothing of it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Checksum(pub u64);

impl Checksum {
    fn of(tag: u8, bytes: &[u8]) -> Self {
        Self(XxHash64::oneshot(tag.into(), bytes))
    }

    fn of_integer(value: i128) -> Self {
        match value as f64 {
            float if float as i128 == value => Self::of(b'f', &float.to_le_bytes()),
            _ => Self::of(b'i', &value.to_le_bytes()),
        }
    }
}

struct Reader;

impl<'de> Visitor<'de> for Reader {
    type Value = Checksum;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("any JSON value")
    }

    fn visit_unit<E>(self) -> Result<Checksum, E> {
        Ok(Checksum::of(b'n', &[]))
    }

    fn visit_bool<E>(self, value: bool) -> Result<Checksum, E> {
        Ok(Checksum::of(b'b', &[value.into()]))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Checksum, E> {
        Ok(Checksum::of_integer(value.into()))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Checksum, E> {
        Ok(Checksum::of_integer(value.into()))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Checksum, E> {
        Ok(Checksum::of(b'f', &value.to_le_bytes()))
    }

    fn visit_str<E>(self, value: &str) -> Result<Checksum, E> {
        Ok(Checksum::of(b's', value.as_bytes()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Checksum, A::Error> {
        let mut hasher = XxHash64::with_seed(b'a'.into());
        while let Some(Checksum(item)) = items.next_element()? {
            hasher.write(&item.to_le_bytes());
        }
        Ok(Checksum(hasher.finish()))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Checksum, A::Error> {
        let mut sum = 0_u64;
        while let Some((Checksum(key), Checksum(value))) = entries.next_entry()? {
            sum = sum.wrapping_add(
                Checksum::of(b'e', [key.to_le_bytes(), value.to_le_bytes()].as_flattened()).0,
            );
        }
        Ok(Checksum::of(b'o', &sum.to_le_bytes()))
    }
}

impl<'de> Deserialize<'de> for Checksum {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(Reader)
    }
}
