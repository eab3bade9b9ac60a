//! The formats before the document, in which a model was a struct. Each added fields at the end.

/// For each model: the keys of the document and then its earlier fields, and how many of those each
/// format had.
#[rustfmt::skip]
const LAYOUTS: [(&str, &[&str], &[usize]); 6] = [
    ("PcaModel", &[
        "format", "needs", "sections", "center", "feature_scale", "components", "explained_variance",
        "explained_variance_ratio", "whiten", "calibration", "support", "scatter", "warnings",
        "reference", "cells", "oblique", "constant_columns", "tail", "seen", "subgroups",
        "cell_rules", "stream",
    ], &[10, 11, 13, 16, 17, 18, 19]),
    ("CommonModel", &[
        "format", "needs", "sections", "group_sizes", "centers", "center", "components",
        "explained_variance", "scatters", "weights", "calibrations", "warnings", "feature_scale",
        "references", "tails", "seen",
    ], &[9, 10, 11, 13]),
    ("PlsModel", &[
        "format", "needs", "sections", "center", "response_center", "x_weights", "x_loadings",
        "x_rotations", "y_loadings", "score_lengths", "total_weight", "weights", "vip", "rmsecv",
        "residuals", "range", "warnings",
    ], &[14]),
    ("SimcaModel", &[
        "format", "needs", "sections", "classes", "level", "support", "better_classes",
        "left_out_classes", "warnings",
    ], &[6]),
    ("ScatterModel", &[
        "format", "needs", "sections", "location", "covariance", "shape", "scale", "weights",
        "biweight", "raw", "warnings",
    ], &[8]),
    ("BootstrapResult", &[
        "format", "needs", "sections", "draws", "angles", "influence", "distances", "n_dropped",
        "warnings", "variances",
    ], &[6, 7]),
];
/// Those of the document.
const KEYS: usize = 3;

fn layout(model: &str) -> (&'static [&'static str], &'static [usize]) {
    let found = LAYOUTS.into_iter().find(|(name, ..)| *name == model);
    found.map_or((&LAYOUTS[0].1[..KEYS], &[]), |(_, keys, counts)| (keys, counts))
}

/// Every key that this `model` has had.
pub fn keys(model: &str) -> &'static [&'static str] {
    layout(model).0
}

/// The fields that followed the number of this `format`, in their order.
pub fn fields(model: &str, format: u32) -> &'static [&'static str] {
    let (keys, counts) = layout(model);
    &keys[KEYS..KEYS + counts.get(format as usize - 1).unwrap_or(&0)]
}

/// The section that holds what a `field` did.
pub fn section_of(field: &str) -> &str {
    match field {
        "calibration" | "calibrations" => "limits",
        _ => field,
    }
}
