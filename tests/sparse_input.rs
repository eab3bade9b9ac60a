//! Sparse tables give the results of the dense ones.

use robpp::ndarray::Array2;
use robpp::{Pca, RobustPca, SparseRows};

#[test]
fn fits_scores_and_diagnostics_are_those_of_the_dense_table() {
    let cell =
        |(i, j): (usize, usize)| ((i * i + j * j * i + j) as f64).sin().max(0.0) * (1 + j) as f64;
    let dense = Array2::from_shape_fn((150, 9), cell);
    let filled = dense.indexed_iter().filter(|(_, value)| **value != 0.0);
    let ((rows, columns), values): ((Vec<_>, Vec<_>), Vec<f64>) = filled.unzip();
    let starts = Vec::from_iter((0..=150).map(|i| rows.partition_point(|&row| row < i)));
    let sparse = SparseRows::new(9, &starts, &columns, &values).unwrap();
    assert!(SparseRows::new(8, &starts, &columns, &values).is_err());
    assert!(SparseRows::new(9, &starts, &columns[1..], &values[1..]).is_err());
    let (plain, robust) = (Pca::new().n_components(3), RobustPca::new().n_components(3));
    let pairs = [
        (plain.fit_sparse(sparse), plain.fit(dense.view())),
        (robust.fit_sparse(sparse), robust.fit(dense.view())),
    ];
    for (model, wanted) in pairs.map(|(a, b)| (a.unwrap(), b.unwrap())) {
        let scores = model.transform_sparse(sparse).unwrap();
        let errors = scores - wanted.transform(dense.view()).unwrap();
        assert!(errors.iter().all(|error| error.abs() < 1e-10));
        let found = model.diagnose_sparse(sparse, 0.9).unwrap();
        let whole = model.diagnose(dense.view(), 0.9).unwrap();
        assert!((found.p_values() - whole.p_values()).iter().all(|error| error.abs() < 1e-10));
        assert_eq!(found.subgroup, whole.subgroup);
    }
}
