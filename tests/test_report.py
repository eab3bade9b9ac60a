"""robpp.report. browser.py opens the pages in a real browser."""

import base64
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser

import matplotlib.style
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from saved_fits import HOLED, X, Y, fitted
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import robpp

MARKUP = '<img src="http://localhost/x" onerror="alert(1)">{{ 1/0 }}$x^$'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.rows, self.text = set(), [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        self.rows += [[]] if tag == "tr" else []

    def handle_data(self, data):
        self.text += data
        if self.lasttag == "td" and data.strip():
            self.rows[-1].append(data)


@pytest.fixture
def page(tmp_path):
    def written(*arguments, **options):
        robpp.report(*arguments, tmp_path / "report.html", **options)
        assert not pyplot.get_fignums()
        return Page(tmp_path / "report.html")

    pyplot.close("all")
    return written


def test_the_page_tells_what_the_fit_finds_and_labels_stay_text(page):
    notes = X[100:].rename(columns={"Bottom": MARKUP}).rename(index=lambda i: f"<b>note {i}</b>")
    with pytest.warns(robpp.SubgroupWarning) as raised:
        pca = robpp.RobustPCA(3).fit(notes)
    found, frame = page(pca, notes, title="<script>"), pca.diagnose(notes).to_frame(causes=1)
    flagged = frame[frame.is_outlier]
    assert f"100 rows examined, {len(flagged)} (" in found.text
    assert str(raised[0].message)[1:] in found.text
    listed = {row[0]: (row[1], row[-1]) for row in found.rows if row and row[0] in frame.index}
    assert listed.keys() == set(flagged.index)
    for label, (kind, causes) in listed.items():
        assert kind == flagged.kind[label]
        assert causes.startswith(flagged.cause_1[label])
    assert ["1", "15", "left out"] in [row[:3] for row in found.rows]
    assert ["n_components", "3"] in found.rows
    assert f"robpp {robpp.__version__}" in found.text
    assert "not calibrated" in found.text
    assert MARKUP in found.text
    assert not {"b", "script"} & found.tags
    assert all(link.startswith("data:") for link in found.links)
    assert [base64.b64decode(link[22:])[1:4] for link in found.links[1:]] == [b"PNG"] * 4


@pytest.mark.parametrize(
    ("name", "y", "words"),
    [
        ("detector", None, "calibrated on 100 rows"),
        ("contaminated", None, "20 (10.0%) are flagged"),
        ("cellwise", None, "missing"),
        ("common", Y, "its group's"),
        ("pls", None, "outside the model's range"),
        ("pls", X.Top * X.Bottom + 50 * (X.index == 7), "wrong reference value"),
        ("simca", Y.shift(3).fillna("new"), "rows are rejected by their own classes"),
    ],
)
def test_each_kind_of_fit_has_its_report(name, y, words, page):
    assert words in page(fitted(name), HOLED if name == "cellwise" else X, y=y).text


def test_a_pipeline_keeps_its_labels_and_other_fits_are_refused(page):
    pipeline = make_pipeline(StandardScaler(), robpp.RobustSIMCA(2)).fit(X[:100])
    assert any("Diagonal" in row[-1] for row in page(pipeline, X).rows if len(row) == 5)
    with pytest.raises(TypeError, match="no report on a MCDCovariance"):
        page(fitted("MCDCovariance"), X)


def test_many_rows_make_a_small_page(page, tmp_path, rng):
    rows = rng.standard_normal((100_000, 4)) * [3, 2, 1, 1]
    assert "furthest 50 of" in page(robpp.RobustPCA(2).fit(rows), np.r_[rows, rows + 1e30]).text
    assert (tmp_path / "report.html").stat().st_size < 5e5


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_warnings_of_a_calibration_stay_until_the_next(page, rng):
    rows = rng.standard_normal((900, 3))
    pca = robpp.RobustPCA(2).fit(rows[:300]).calibrate(rows[:300])
    text = page(pca.partial_fit(rows[300:700]).partial_fit(rows[700:]), rows).text
    assert "The fit has seen 300 of these" in text
    assert "calibrate again" in text
    assert "The fit gave none" in page(pca.calibrate(rng.standard_normal((99, 3))), rows).text


def test_the_report_on_a_process_says_when_the_fault_begins(page):
    rng = np.random.default_rng(0)
    pca = robpp.RobustPCA().fit(rng.standard_normal((500, 4)))
    live = pd.DataFrame(rng.standard_normal((200, 4)), pd.date_range("2026-03-01", periods=200))
    assert "consecutive" not in page(pca, live).text
    assert "Control chart" not in page(pca, live.to_numpy()).text
    live.iloc[120:, 2] += 10
    for rows, start in (live[::-1], live.index[120]), (live.to_numpy(), "row 120"):
        text = page(pca, rows).text
        assert f"consecutive flagged rows begins at {start}." in text
        assert "Control chart" in text
        assert "leverage" not in text


def test_the_report_on_a_calibration_has_what_the_laboratory_needs(page):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((300, 5))
    values = rows[:, 0] + rng.normal(0, 0.1, 300)
    pls = robpp.RobustPLS(3).fit(rows, values)
    rows[100:, 0] += 100
    values[100:] = pls.predict(rows[100:])
    values[7] += 2
    assert ["7", "wrong reference value"] in [row[:2] for row in page(pls, rows, y=values).rows]
    ends = [f"{own[0]:.4g}" for own in (pls.predict(rows), *pls.predict_interval(rows))]
    listed = page(pls, rows).rows
    assert ["0", *ends, "within the range"] in listed
    assert ["100", "outside the range"] in [row[::4] for row in listed]


def pictures(path):
    return Page(path).links[1:]


def test_threads_draw_the_same_pictures_and_leave_the_settings_alone(tmp_path, monkeypatch):
    def written(name):
        robpp.report(pca, X, tmp_path / f"{name}.html")
        return pictures(tmp_path / f"{name}.html")

    def axes(ax):
        sizes.add(matplotlib.rcParams["font.size"])
        return ax

    pca, sizes = fitted("robust"), set()
    monkeypatch.setattr(robpp.plot._drawing, "axes", axes)
    with matplotlib.rc_context({"font.size": 11}):
        alone = written("alone")
        with ThreadPoolExecutor(3) as pool:
            assert list(pool.map(written, range(3))) == [alone] * 3
        assert sizes == {11} == {matplotlib.rcParams["font.size"]}


def test_pictures_have_the_users_font_and_are_black_on_white_in_any_style(tmp_path):
    pca, found = fitted("robust"), []
    styles = {}, {"font.family": "DejaVu Serif"}, {"savefig.dpi": 20}, "dark_background"
    for style in styles:
        with matplotlib.style.context(style):
            robpp.report(pca, X, tmp_path / "page.html")
        found.append(pictures(tmp_path / "page.html"))
    assert found[1] != found[0] == found[2] == found[3]


def test_a_page_on_one_row_is_in_the_singular(page):
    far, values = X[:1] * 2, np.array([1e4])
    assert "1 row examined, 1 (100.0%) is flagged" in page(fitted("robust"), far).text
    for y in None, values:
        text = page(fitted("pls"), far, y=y).text
        assert "1 has a spectrum" in text
        assert "1 rows" not in text
