//! Numbers that survive a tool which has only doubles, and spells them as it likes.
//!
//! In a model, each number's place says what type it has. Elsewhere a whole number is an integer, and
//! the others that such a tool would change are written as text under the name of their type.

use serde_json::{Value, json};

/// Up to here, a double holds every integer.
const EXACT: f64 = (1_u64 << 53) as f64;

pub fn children(value: &mut Value) -> impl Iterator<Item = &mut Value> {
    let (items, entries) = match value {
        Value::Array(items) => (Some(items), None),
        Value::Object(entries) => (None, Some(entries)),
        _ => (None, None),
    };
    items.into_iter().flatten().chain(entries.into_iter().flat_map(|all| all.values_mut()))
}

/// Spells out the numbers in a parameter, a label or an attribute that would lose digits or their type.
pub fn protect(value: &mut Value) {
    match value.as_f64() {
        Some(float) if value.is_f64() && float.fract() == 0.0 => {
            *value = json!({ "float": format!("{float:?}") });
        }
        Some(float) if float.abs() >= EXACT => *value = json!({ "int": value.to_string() }),
        _ => children(value).for_each(protect),
    }
}

/// Reverses [`protect`], and makes an integer of any that a tool has written like `1.0`.
pub fn restore(value: &mut Value) {
    let text = |kind| value.as_object().filter(|all| all.len() == 1)?.get(kind)?.as_str();
    let float = text("float").and_then(|text| text.parse().ok()).filter(|x: &f64| x.is_finite());
    let signed = text("int").and_then(|text| text.parse::<i64>().ok());
    let unsigned = text("int").and_then(|text| text.parse::<u64>().ok());
    let whole = value.as_f64().filter(|float| float.fract() == 0.0 && float.abs() < EXACT);
    // A model's zero keeps its sign.
    let integer =
        whole.filter(|float| float.to_bits() != (-0.0_f64).to_bits()).map(|float| float as i64);
    match (float.map(Value::from))
        .or(signed.or(integer).map(Value::from))
        .or(unsigned.map(Value::from))
    {
        Some(number) => *value = number,
        None => children(value).for_each(restore),
    }
}
