"""The manual's code and the examples run, and its links lead somewhere."""

import inspect
import re
import runpy
from pathlib import Path

import pytest
from helpers import has_a_subgroup
from matplotlib import pyplot

import robpp

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def code_of(page):
    return "\n".join(blocks(page, "python"))


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
@has_a_subgroup
def test_a_pages_code_prints_and_draws_what_the_page_shows(page, capsys):
    exec(compile(code_of(page), str(page), "exec"), {})
    printed, shown = capsys.readouterr().out, blocks(page, "text")
    assert printed
    assert not shown or printed == "".join(shown)
    pictures = re.findall(r"!\[.*\]\(([\w-]+\.png)\)", page.read_text(encoding="utf-8"))
    assert sorted(pictures) == sorted(path.name for path in Path().glob("*.png"))


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
@has_a_subgroup
def test_an_example_runs_and_prints(script, capsys):
    runpy.run_path(str(script))
    assert "PC1" in capsys.readouterr().out


def test_links_lead_to_files():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_reference_has_every_public_name():
    reference = "".join(page.read_text() for page in ROOT.glob("docs/api/*.rst"))
    listed = set(re.findall(r"auto\w+:: (?:robpp\.)?(\w+)", reference))
    assert listed == {*robpp.__all__, "plot"}


def public_calls():
    for module in robpp, robpp.covariance, robpp.datasets, robpp.influence, robpp.plot:
        for name in module.__all__:
            found = getattr(module, name)
            if inspect.isfunction(found):
                yield name, found
            elif inspect.isclass(found):
                for method, call in inspect.getmembers(found, inspect.isfunction):
                    if not method.startswith("_") and call.__module__.startswith("robpp"):
                        yield f"{name}.{method}", call


def test_public_calls_describe_their_parameters_and_results():
    lacking = []
    for name, call in public_calls():
        text, signature = inspect.getdoc(call) or "", inspect.signature(call)
        listed = re.findall(r"\w+", " ".join(re.findall(r"^([\w, *]+)(?: : |$)", text, re.M)))
        lacking += [(name, p) for p in signature.parameters if p not in ("self", *listed)]
        lacking += [(name, "Returns")] * ("Returns\n---" not in text)
    assert not lacking


def test_estimators_have_references():
    found = [getattr(m, name) for m in (robpp, robpp.covariance) for name in m.__all__]
    estimators = [kind for kind in found if hasattr(kind, "fit")]
    assert len(estimators) >= 12
    assert [kind for kind in estimators if "References\n" not in kind.__doc__] == []
