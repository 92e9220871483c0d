"""The code in the README and the docs runs, and docstrings match their signatures."""

import doctest
import inspect
import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from numpydoc.docscrape import NumpyDocString

import sklearn_dbp

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```pycon\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if BLOCK.search(page.read_text(encoding="utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_shows_true_output(page):
    session = "\n".join(BLOCK.findall(page.read_text(encoding="utf-8")))
    test = doctest.DocTestParser().get_doctest(session, {}, page.name, str(page), 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test)
    plt.close("all")
    assert outcome.attempted
    assert not outcome.failed


def is_method(item):
    return inspect.isroutine(item) and callable(item)


def public_callables():
    for module in (
        sklearn_dbp,
        sklearn_dbp.datasets,
        sklearn_dbp.model_selection,
        sklearn_dbp.plotting,
        sklearn_dbp.stats,
    ):
        for item in (getattr(module, name) for name in module.__all__):
            if item is sklearn_dbp.DoubtWarning:
                continue
            if inspect.isclass(item) or inspect.isfunction(item):
                yield item
            if inspect.isclass(item):
                for name, method in inspect.getmembers(item, is_method):
                    if not name.startswith("_") and method.__module__.startswith(
                        "sklearn_dbp"
                    ):
                        yield method


@pytest.mark.parametrize(
    "item", list(public_callables()), ids=lambda item: item.__qualname__
)
def test_a_docstring_lists_its_parameters(item):
    docstring = inspect.getdoc(item)
    if not docstring.startswith("Call :meth:"):
        listed = [
            name.strip("* ")
            for entry in NumpyDocString(docstring)["Parameters"]
            for name in entry.name.split(",")
        ]
        assert listed == [
            name for name in inspect.signature(item).parameters if name != "self"
        ]


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_the_main_example(capsys):
    runpy.run_path(str(ROOT / "examples" / "plot_boat_race.py"))
    plt.close("all")
    output = capsys.readouterr().out
    assert "Word length 2, chosen by Bayes factors" in output
    assert re.search(r"Cambridge Cambridge +0.723 +0.723", output)


@pytest.mark.parametrize("item", list(public_callables()), ids=lambda x: x.__qualname__)
def test_help_is_plain(item):
    assert "numpy." not in str(inspect.signature(item))
    assert "Theorem" not in inspect.getdoc(item)


def test_the_map_names_every_folder_and_only_real_files():
    page = (ROOT / "docs" / "code_map.md").read_text("utf-8")
    package = ROOT / "sklearn_dbp"
    for folder in package.glob("*/__init__.py"):
        assert f"`{folder.parent.name}`" in page
    for name in re.findall(r"`([\w/]+\.py)`", page):
        assert any(package.rglob(name)) or (ROOT / name).exists(), name


def test_the_map_points_to_where_each_name_is_defined():
    page = (ROOT / "docs" / "code_map.md").read_text("utf-8")
    places = re.findall(r"\| `(\w+)`[\w ]* in `([\w/]+\.py)`", page)
    assert len(places) > 8
    for name, path in places:
        source = (ROOT / "sklearn_dbp" / path).read_text("utf-8")
        assert re.search(rf"^(def |class )?{name}\b", source, re.MULTILINE), name
