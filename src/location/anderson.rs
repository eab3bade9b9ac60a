//! Anderson's (1965) acceleration of a fixed-point iteration.

use crate::math::vector::{add_scaled, dot, norm, normalize};

/// The steps that are remembered, which is how many slow directions it can remove.
const MEMORY: usize = 5;
/// A step that adds less than this share of itself to the others is too like them to be used.
const INDEPENDENT: f64 = 1e-6;
/// An extrapolation of more than this many times the step is not trusted.
const REACH: f64 = 50.0;

#[derive(Default)]
pub struct Anderson {
    /// The latest images and their steps, oldest first.
    history: Vec<(Vec<f64>, Vec<f64>)>,
}

impl Anderson {
    /// The mixture of `image`, the map's value at `point`, and earlier images whose step is least.
    pub fn extrapolate(&mut self, point: &[f64], image: Vec<f64>) -> Vec<f64> {
        let minus = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a - b).collect::<Vec<_>>();
        let step = minus(&image, point);
        // Least squares by Gram-Schmidt on the changes of step, with those of image in tow.
        let mut basis: Vec<(Vec<f64>, Vec<f64>)> = Vec::new();
        let mut shift = vec![0.0; point.len()];
        for (old_image, old_step) in self.history.iter().rev() {
            let (mut moved, mut change) = (minus(&image, old_image), minus(&step, old_step));
            let size = norm(&change);
            for (unit_moved, unit) in &basis {
                let along = dot(&change, unit);
                add_scaled(&mut change, -along, unit);
                add_scaled(&mut moved, -along, unit_moved);
            }
            let length = normalize(&mut change);
            if length > INDEPENDENT * size {
                moved.iter_mut().for_each(|value| *value /= length);
                add_scaled(&mut shift, -dot(&step, &change), &moved);
                basis.push((moved, change));
            }
        }
        let mut mixed = image.clone();
        if norm(&shift) <= REACH * norm(&step) {
            add_scaled(&mut mixed, 1.0, &shift);
        }
        if self.history.len() == MEMORY {
            self.history.remove(0);
        }
        self.history.push((image, step));
        mixed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_linear_map_in_three_dimensions_is_solved_in_four_steps() {
        let map = |x: &[f64]| vec![0.95 * x[0] + 0.05, 0.7 * x[1] + 0.3, 0.2 * x[2] + 0.8];
        let (mut anderson, mut point) = (Anderson::default(), vec![0.0; 3]);
        for _ in 0..4 {
            point = anderson.extrapolate(&point, map(&point));
        }
        assert!(point.iter().all(|x| (x - 1.0).abs() < 1e-10), "{point:?}");
    }
}
