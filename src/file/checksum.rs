//! A hash of a JSON value that spaces, the order of keys and the spelling of numbers do not change.
//! Files hold it, so it can never change.

use std::hash::Hasher;

use serde_json::{Number, Value};
use twox_hash::XxHash64;

fn hash(tag: u8, bytes: &[u8]) -> u64 {
    XxHash64::oneshot(tag.into(), bytes)
}

/// Of a number as a reader has it that knows only doubles, and may lose the sign of a zero.
pub fn of_double(number: &Number) -> u64 {
    hash(b'f', &(number.as_f64().unwrap_or(f64::NAN) + 0.0).to_le_bytes())
}

/// Of a number with all its digits and its sign, as in format 1.
pub fn of_exact(number: &Number) -> u64 {
    let float = number.as_f64().unwrap_or(f64::NAN);
    match number.as_i64().map(i128::from).or(number.as_u64().map(i128::from)) {
        Some(integer) if float as i128 != integer => hash(b'i', &integer.to_le_bytes()),
        _ => hash(b'f', &float.to_le_bytes()),
    }
}

pub fn of(value: &Value, of_number: fn(&Number) -> u64) -> u64 {
    match value {
        Value::Null => hash(b'n', &[]),
        &Value::Bool(flag) => hash(b'b', &[flag.into()]),
        Value::Number(number) => of_number(number),
        Value::String(text) => hash(b's', text.as_bytes()),
        Value::Array(items) => {
            let mut hasher = XxHash64::with_seed(b'a'.into());
            items.iter().for_each(|item| hasher.write(&of(item, of_number).to_le_bytes()));
            hasher.finish()
        }
        Value::Object(entries) => {
            let of_entry = |(key, value): (&String, &Value)| {
                let both = [hash(b's', key.as_bytes()), of(value, of_number)];
                hash(b'e', both.map(u64::to_le_bytes).as_flattened())
            };
            hash(b'o', &entries.iter().map(of_entry).fold(0, u64::wrapping_add).to_le_bytes())
        }
    }
}
