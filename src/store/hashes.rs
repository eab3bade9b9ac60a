//! Hashes are hexadecimal in text, as a reader that has only doubles would round such integers.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

#[derive(Deserialize)]
#[serde(untagged)]
enum Hash {
    Text(String),
    /// As the earlier formats have it.
    Number(u64),
}

pub fn serialize<S: Serializer>(hashes: &[u64], to: S) -> Result<S::Ok, S::Error> {
    match to.is_human_readable() {
        true => to.collect_seq(hashes.iter().map(|hash| format!("{hash:016x}"))),
        false => hashes.serialize(to),
    }
}

pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<u64>, D::Error> {
    if !from.is_human_readable() {
        return Vec::deserialize(from);
    }
    let read = |hash| match hash {
        Hash::Text(digits) => u64::from_str_radix(&digits, 16).map_err(D::Error::custom),
        Hash::Number(hash) => Ok(hash),
    };
    Vec::deserialize(from)?.into_iter().map(read).collect()
}
