//! Sparse tables give the results of the dense ones.

use robpp::faer::sparse::{SparseColMat, Triplet};
use robpp::ndarray::Array2;
use robpp::{Pca, RobustPca};

#[test]
fn fits_scores_and_diagnostics_are_those_of_the_dense_table() {
    let cell =
        |(i, j): (usize, usize)| ((i * i + j * j * i + j) as f64).sin().max(0.0) * (1 + j) as f64;
    let dense = Array2::from_shape_fn((150, 9), cell);
    let filled = dense.indexed_iter().filter(|(_, value)| **value != 0.0);
    let cells = Vec::from_iter(filled.map(|((i, j), &value)| Triplet::new(i, j, value)));
    let sparse =
        SparseColMat::try_new_from_triplets(150, 9, &cells).unwrap().to_row_major().unwrap();
    let (plain, robust) = (Pca::new().n_components(3), RobustPca::new().n_components(3));
    let pairs = [
        (plain.fit_sparse(sparse.as_ref()), plain.fit(dense.view())),
        (robust.fit_sparse(sparse.as_ref()), robust.fit(dense.view())),
    ];
    for (model, wanted) in pairs.map(|(a, b)| (a.unwrap(), b.unwrap())) {
        let scores = model.transform_sparse(sparse.as_ref()).unwrap();
        let errors = scores - wanted.transform(dense.view()).unwrap();
        assert!(errors.iter().all(|error| error.abs() < 1e-10));
        let found = model.diagnose_sparse(sparse.as_ref(), 0.9).unwrap();
        let whole = model.diagnose(dense.view(), 0.9).unwrap();
        assert_eq!((found.p_values(), found.subgroup), (whole.p_values(), whole.subgroup));
    }
}
