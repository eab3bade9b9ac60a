"""Reports in a real browser: ``make browser-check``. It needs Chromium, and poppler's pdftotext."""

import json
import os
import re
import subprocess

import numpy as np
import pytest
from helpers import has_a_subgroup
from saved_fits import X, Y, fitted
from test_report import MARKUP

import robpp

#: Runs in a copy of the page that allows scripts, and writes what it sees as the title.
PROBE = """<script>onload = () => { document.title = JSON.stringify({
    pictures: [...document.images].map(image => image.naturalWidth),
    overflow: document.documentElement.scrollWidth - innerWidth,
    requests: performance.getEntriesByType("resource").length,
})}</script>"""


def browse(page, *options):
    command = [
        os.environ.get("BROWSER", "chromium"),
        "--headless",
        "--no-sandbox",
        # The browser's own services stay off the network too.
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={page.parent / 'profile'}",
        *options,
        page.as_uri(),
    ]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout


def million_rows():
    rows = np.random.default_rng(0).standard_normal((10**6, 10)) * np.r_[5, 3, np.ones(8)]
    rows[:80_000, 5] += 12
    return robpp.RobustPCA(2).fit(rows), rows, None


def marked_up():
    notes = X.rename(columns={"Bottom": MARKUP, "Top": "top" * 50})
    return robpp.RobustPCA(2).fit(notes[100:]), notes, None


CASES = {
    "markup": marked_up,
    "a million rows": million_rows,
    "pls": lambda: (fitted("pls"), X, X.Top * X.Bottom),
    "simca": lambda: (fitted("simca"), X, Y),
}


@pytest.mark.parametrize("name", CASES)
@has_a_subgroup
def test_a_report_shows_fits_the_window_fetches_nothing_and_prints(name, tmp_path):
    (fit, rows, y), page = CASES[name](), tmp_path / "report.html"
    robpp.report(fit, rows, page, y=y)
    assert page.stat().st_size < 3e6

    text, probed = page.read_text(encoding="utf-8"), tmp_path / "probed.html"
    probed.write_text(re.sub("<meta http-equiv.*", PROBE, text), encoding="utf-8")
    for width in 500, 1200:
        shown = browse(probed, f"--window-size={width},900", "--dump-dom")
        seen = json.loads(re.search("<title>(.*)</title>", shown)[1])
        assert len(seen["pictures"]) == text.count("<figure>") >= 3
        assert min(seen["pictures"]) > 900
        assert seen["overflow"] <= 0
        assert seen["requests"] == 0

    browse(page, f"--print-to-pdf={tmp_path / 'report.pdf'}", "--no-pdf-header-footer")
    command = ["pdftotext", "-layout", tmp_path / "report.pdf", "-"]
    pages = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split("\f")
    assert "rows examined" in pages[0]
    assert "Signature" in pages[-2]
