//! The automatic number of components, for fits that cannot tell it from their own variances.

use std::ops::Range;

use ndarray::{Array2, ArrayView2, Axis, s};

use super::RobustPca;
use crate::control::Control;
use crate::error::Result;
use crate::fit::Components;
use crate::table::select_rows;

/// The count for the rows that [`RobustPca`] keeps. A pursuit's own later variances are too biased.
pub fn count_for_table(
    data: ArrayView2<'_, f64>,
    standardize: bool,
    seed: u64,
    control: &Control,
) -> Result<usize> {
    let mut pca =
        RobustPca::new().n_components(Components::Auto).standardize(standardize).seed(seed);
    pca.control = control.clone();
    Ok(pca.fit(data)?.n_components())
}

/// [`count_for_table`] within groups, whose rows lie in these `ranges` and about rough centres.
pub fn count_for_groups(
    mut rows: Array2<f64>,
    ranges: &[Range<usize>],
    seed: u64,
    control: &Control,
) -> Result<usize> {
    let mut pca = RobustPca::new().n_components(1).seed(seed);
    pca.control = control.clone();
    let support = pca.fit(rows.view())?.support.expect("a robust fit has a support");
    // The error of a rough centre would pass for a component.
    for range in ranges {
        let kept = Vec::from_iter(range.clone().filter(|&i| support[i]));
        if let Some(center) = select_rows(rows.view(), &kept).mean_axis(Axis(0)) {
            rows.slice_mut(s![range.clone(), ..])
                .zip_mut_with(&center, |value, center| *value -= center);
        }
    }
    count_for_table(rows.view(), false, seed, control)
}
