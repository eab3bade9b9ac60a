"""Boente, Pires and Rodrigues: the cut-offs of 2002, and the reweighted paper's studies."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from common import Floats, beside, figures, print_table, replicate

from robpp import CommonPCA, imb_cutoff, iml_cutoff
from robpp.covariance import StahelDonohoCovariance

SAMPLES = 500
PLUGIN = {"method": "plugin", "estimator": StahelDonohoCovariance(trim=False)}
FITS = {
    "LPP": {"reweight": False},
    "PI1": PLUGIN | {"reweight": False},
    "WmLPP (default)": {},
    "WmPI1": PLUGIN,
    "WPI2": PLUGIN | {"weight": "mahalanobis"},
    "WpLPP": {"weight": "product"},
    "WpPI1": PLUGIN | {"weight": "product"},
}
FOUR = np.array([[16.0, 8, 2, 1], [64, 32, 8, 4]])
TWO = np.array([[14.0, 4], [12, 2]])
CUTOFFS = """
    2.927 3.514 4.316 5.604  3.088 5.058 8.463 15.910
    3.788 4.381 5.215 6.494  3.933 6.131 9.846 17.190
    4.974 5.558 6.375 7.637  5.088 7.535 11.630 20.190"""
#: In all tables the columns follow FITS. Here a line is an axis, under C0, C1 and then C2.
TABLE_2 = """
    .0319 .0063 .0096 .0078 .0078 .0096 .0080
    .0429 .0089 .0126 .0114 .0113 .0130 .0114
    .0447 .0099 .0126 .0130 .0120 .0126 .0130
    .0329 .0073 .0095 .0093 .0086 .0096 .0094
    .0460 .0072 .0090 .0078 .0080 .0090 .0080
    .0955 .0103 .0132 .0119 .0121 .0134 .0118
    .3377 .8805 .0170 .0152 .0144 .0168 .0150
    .3498 .8842 .0139 .0126 .0116 .0140 .0124
    .0432 .0078 .0109 .0089 .0083 .0110 .0090
    .1110 .0113 .0164 .0141 .0134 .0164 .0142
    .5463 .4156 .5448 .8752 .6466 .5566 .8752
    .5467 .4141 .5441 .8742 .6468 .5532 .8742"""
#: Two entries cannot be read in our copy of the paper.
TABLE_3 = """
    .0609 .0130 .0299 .0278 .0216 .0298 .0278
    .0683 .0151 .0325 .0304 .0242 .0326 .0304
    .0798 .0156 .0217 .0236 .0196 .0218 .0236
    .0702 .0137 .0190 .0212 .0173 .0192 .0212
    .0874 .0133 .0313 .0240 .0235 .0314 .0280
    .1426 .0163 .0381 .0270 .0264 .0382 .0310
    .5667 nan nan .0398 .0392 .0640 .0428
    .5787 .9103 .0624 .0373 .0369 .0626 .0404
    .0930 .0204 .0510 .0338 .0266 .0512 .0340
    .1710 .0234 .0556 .0377 .0303 .0558 .0378
    .7188 .7380 .7642 .8959 .8115 .7688 .8978
    .7089 .7367 .7622 .8941 .8098 .7670 .8960"""
#: Means of the log eigenvalue ratios, then their mean squared errors.
TABLE_4 = """
    .0020 -.0618 -.0607 -.0529 -.0486  .0385 .0289 .0356 .0334 .0312
    .0174 -.0595 -.0442 -.0504 -.0475  .0413 .0265 .0316 .0323 .0309
    .0633 -.0574 -.0321 -.0494 -.0432  .0423 .0262 .0306 .0318 .0301
    .0465 -.0831 -.0576 -.0812 -.0724  .0509 .0336 .0358 .0382 .0366
    .0259 -.0473 -.0312 -.0258 -.0214  .0368 .0284 .0327 .0330 .0301
    .0955 -.0491 -.0164 -.0300 -.0273  .0465 .0279 .0300 .0338 .0310
    .4267 .1256 .0236 -.0261 -.0198  .2639 .0603 .0327 .0318 .0291
    .6657 .5190 .0210 .0145 -.0040  .5260 .3005 .0365 .0317 .0300
    -.2567 -.2037 -.2377 -.1978 -.1840  .1198 .0734 .1024 .0785 .0707
    -.2178 -.2087 -.2202 -.2043 -.1916  .0947 .0760 .0908 .0830 .0761
    .2753 -.0939 -.0271 -.0518 -.0621  .1402 .0246 .0182 .0209 .0214
    .5558 .3428 .4061 .3660 .3686  .3656 .1367 .1867 .1587 .1559"""
#: Medians, then means, under C0, C1 with 10% and 20%, and C2.
TABLE_5 = """
    .0080 .0032 .0023 .0030 .0028  .0221 .0105 .0046 .0072 .0065
    .0644 .0040 .0027 .0042 .0038  .1755 .1810 .0516 .1982 .1920
    .3371 .0372 .0049 .0676 .0241  .4731 .8984 .3380 .9163 .8633
    .6797 .2594 .0135 .3416 .1263  .6589 .8626 .3489 .8541 .8081"""
#: Angles above 45, 60 and then 80 degrees.
TABLE_6 = """
    1 1 0 0 0  1 1 0 0 0  0 1 0 0 0
    38 47 12 52 50  18 47 12 52 50  2 44 12 45 46
    178 239 88 245 230  53 239 88 245 230  1 230 88 231 220
    336 241 99 245 232  31 234 94 234 218  0 183 62 168 159"""
TABLE_7 = """
    -.0260 -.1462 .0426 -.1093 -.1056  .0763 .0919 .0576 .0846 .0778
    .0011 -.1213 .0515 -.0911 -.0911  .0868 .0877 .0596 .0860 .0808
    -.1704 -.2634 -.0850 -.2232 -.2305  .0861 .1479 .0663 .1249 .1258
    .3963 .2512 .4737 .3722 .3730  .2845 .1441 .2811 .2347 .2159
    -.1198 -.3072 -.1506 -.2829 -.3030  .0469 .1526 .0616 .1171 .1301
    .8303 .4110 .7439 .5228 .5178  .7850 .2905 .5828 .4008 .3800
    -.0028 -.2891 -.1235 -.2608 -.2833  .0296 .1422 .0561 .1044 .1175
    .9454 .3963 .7451 .5119 .5152  .9626 .2799 .5850 .3958 .3809"""


def draw_four(case: str, rng: np.random.Generator) -> Floats:
    z = rng.standard_normal((2, 100, 4))
    if case == "C2":
        bad = rng.random(100) < 0.1
        z[:, bad] *= 0.1
        z[:, bad, 3] += np.sqrt(7) * rng.choice([-1, 1], bad.sum())
    X = z * np.sqrt(FOUR)[:, None]
    X[..., 3] += 10 * (rng.random((2, 100)) < 0.1) * (case == "C1")
    return X


def draw_two(case: str, rng: np.random.Generator) -> Floats:
    X = rng.standard_normal((2, 50, 2)) * np.sqrt(TWO)[:, None]
    bad = rng.random(50) < {"C0": 0, "C1, 10%": 0.1}.get(case, 0.2)
    signs = rng.choice([-1, 1], (bad.sum(), 1))
    if case == "C2":
        X[:, bad] = signs * (np.sqrt(TWO) * [0, 2.4])[:, None]
    else:
        X[0, bad] = signs * [-0.042, 4.72]
    return X


def one_sample(p: int, case: str, rng: np.random.Generator) -> Floats:
    """Squared distances of the axes and log ratios of the first group's variances: 2 x p x fits."""
    X, found = (draw_four if p == 4 else draw_two)(case, rng), []
    for options in list(FITS.values())[: 7 if p == 4 else 5]:
        model = CommonPCA(**options, n_jobs=1).fit(np.vstack(X), np.repeat([0, 1], X.shape[1]))
        variances = model.explained_variance_[0]
        # The paper orders by the first group in four dimensions.
        order = np.argsort(-variances) if p == 4 else np.arange(p)
        distances = 2 - 2 * np.abs(np.diag(model.components_[order]))
        found.append([distances, np.log(variances[order] / (FOUR if p == 4 else TWO)[0])])
    return np.moveaxis(found, 0, -1)


def rows(names: list[str], ours: Floats, theirs: Floats, digits: int) -> Iterator[list[str]]:
    for name, a, b in zip(names, ours, theirs, strict=True):
        yield [name, *beside(a, b, digits)]


def eigenvalue_table(title: str, names: list[str], ratios: Floats, table: str) -> None:
    published = figures(table)
    cells = [
        [
            f"{a}; {b}"
            for a, b in zip(beside(mean, theirs[:5], 2), beside(error, theirs[5:], 3), strict=True)
        ]
        for mean, error, theirs in zip(
            ratios.mean(0)[:, :5], (ratios**2).mean(0)[:, :5], published, strict=True
        )
    ]
    title += ": mean of the log eigenvalue ratio; its mean square"
    print_table(title, ["", *list(FITS)[:5]], ([n, *c] for n, c in zip(names, cells, strict=True)))


def main() -> None:
    levels, sizes = (0.95, 0.975, 0.99), (2, 3, 5, 10)
    ours = [[f(p, level) for f in (iml_cutoff, imb_cutoff) for p in sizes] for level in levels]
    header = ["level", *(f"{name}, p = {p}" for name in ("IML", "IMB") for p in sizes)]
    print_table(
        "Boente et al. (2002), Table 1",
        header,
        rows([*map(str, levels)], ours, figures(CUTOFFS), 2),
    )

    cases = ["C0", "C1", "C2"]
    runs = [replicate(partial(one_sample, 4, case), SAMPLES, 4) for case in cases]
    distances, ratios = np.concatenate(runs, axis=2).swapaxes(0, 1)
    names = [f"{case}, {value:g}" for case in cases for value in FOUR[0]]
    title = "Reweighted paper, Table %d: %s squared distance of the axes in 4 dimensions"
    print_table(
        title % (2, "median"),
        ["", *FITS],
        rows(names, np.median(distances, 0), figures(TABLE_2), 4),
    )
    errors = distances.std(axis=0)[:, 2] / np.sqrt(SAMPLES)
    table = rows(names, distances.mean(axis=0), figures(TABLE_3), 4)
    table = ([*row, f"{error:.4f}"] for row, error in zip(table, errors, strict=True))
    print_table(title % (3, "mean"), ["", *FITS, "standard error of the default"], table)
    eigenvalue_table("Reweighted paper, Table 4", names, ratios, TABLE_4)

    cases, fits = ["C0", "C1, 10%", "C1, 20%", "C2"], list(FITS)[:5]
    runs = [replicate(partial(one_sample, 2, case), SAMPLES, 2) for case in cases]
    first = np.array([run[:, 0, 0] for run in runs])
    medians, means = np.split(figures(TABLE_5), 2, axis=1)
    table = [*rows([f"{case}, median" for case in cases], np.median(first, 1), medians, 4)]
    table += rows([f"{case}, mean" for case in cases], first.mean(axis=1), means, 4)
    print_table(
        "Reweighted paper, Table 5: squared distance of the first axis in 2 dimensions",
        ["", *fits],
        table,
    )
    table = []
    for degrees, theirs in zip((45, 60, 80), np.split(figures(TABLE_6), 3, axis=1), strict=True):
        counts = (first > 2 - 2 * np.cos(np.radians(degrees))).sum(axis=1)
        table += rows([f"{case}, above {degrees}" for case in cases], counts, theirs, 0)
    print_table("Reweighted paper, Table 6: large angles in 500 samples", ["", *fits], table)
    names = [f"{case}, {value:g}" for case in cases for value in TWO[0]]
    eigenvalue_table(
        "Reweighted paper, Table 7", names, np.concatenate(runs, axis=2)[:, 1], TABLE_7
    )
