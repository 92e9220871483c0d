"""Imports follow the one-way flow in docs/code_map.md, and stay light and public."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import sklearn_dbp

PACKAGE = Path(sklearn_dbp.__file__).parent
MODULES = sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"})
LAYERS = [
    "_arrays",
    "_bins",
    "_limits",
    "_messages",
    "_parameters",
    "_pickling",
    "datasets",
    "_input.labels",
    "_input.readers",
    "_input.time",
    "_input",
    "_counts",
    "_posterior",
    "_posterior.backoff",
    "_posterior.gaps",
    "_posterior.tree",
    "_process",
    "_forecasting",
    "_diagnostics",
    "_summary",
    "_estimators",
    "stats",
    "model_selection",
    "_adjusted.constants",
    "_adjusted.terms",
    "_adjusted.data",
    "_adjusted.intercepts",
    "_adjusted.inference",
    "_adjusted.prediction",
    "_adjusted.results",
    "_adjusted",
    "plotting",
    "_migrations",
]
# It weighs memory against random intercepts, for which it must fit a mixed model.
THE_EXCEPTION = PACKAGE / "_diagnostics" / "short_panels.py"


def rank(parts):
    """Return the position of the layer that holds a module."""
    folder = ".".join(parts[:2])
    return LAYERS.index(folder if folder in LAYERS else parts[0])


def imports(path):
    """Yield the parts of each imported name, starting with its package."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = path.relative_to(PACKAGE.parent).parts[: -node.level]
            module = node.module.split(".") if node.module else []
            yield from ([*base, *module, alias.name] for alias in node.names)


@pytest.mark.parametrize(
    "path", MODULES, ids=lambda path: str(path.relative_to(PACKAGE))
)
def test_imports(path):
    parts = path.relative_to(PACKAGE).with_suffix("").parts
    for package, *rest in imports(path):
        if package == "sklearn_dbp":
            is_excepted = path == THE_EXCEPTION and rest[0] == "_adjusted"
            assert rank(rest) <= rank(parts) or is_excepted, rest
        elif package == "sklearn":
            assert not any(part.startswith("_") for part in rest)
            assert rest[0] == "exceptions" or (
                not rank(["_input", "labels"]) <= rank(parts) < rank(["_estimators"])
            )
        elif package == "matplotlib":
            assert parts[0] == "plotting"
        else:
            assert package in {"numpy", "scipy", "joblib", *sys.stdlib_module_names}


def test_it_works_without_the_extras():
    program = """
import sys
sys.modules.update(matplotlib=None, pandas=None, polars=None, pyarrow=None)
from sklearn_dbp import WordLengthSelector, plotting
selector = WordLengthSelector().fit_sequence(["a", "b"] * 20)
print(selector.predict([["a"]]))
plotting.EvidenceDisplay.from_estimator(selector)
"""
    result = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True
    )
    assert result.stdout.strip() == "['b']"
    assert "Plotting needs matplotlib" in result.stderr


@pytest.mark.parametrize("path", MODULES, ids=lambda path: path.stem)
def test_only_the_readers_know_a_library_of_containers(path):
    words = set(
        re.findall(
            r"sys\.modules|to_numpy\(\)\n|iloc|to_pylist", path.read_text("utf-8")
        )
    )
    assert not words or "readers" in path.parts or path.stem == "_pickling"


@pytest.mark.parametrize(
    "path",
    [x for x in MODULES if "_estimators" not in x.parts and x.name != "estimator.py"],
    ids=lambda path: path.stem,
)
def test_no_object_reaches_into_another(path):
    """Outside the estimators, only the hooks in the map of the code may be used."""
    page = (PACKAGE.parent / "docs" / "code_map.md").read_text("utf-8")
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Attribute) and re.fullmatch(
            r"_[a-z].*|__dict__", node.attr
        ):
            is_own = ast.unparse(node.value) in ("self", "cls", "super()")
            assert is_own or f"`{node.attr}" in page, ast.unparse(node)


def test_each_folder_can_be_taken_in_at_a_glance_and_has_its_tests():
    for folder in (path.parent for path in PACKAGE.rglob("__init__.py")):
        assert len(list(folder.glob("*.py"))) <= 13, folder
        if folder.parent == PACKAGE:
            assert (Path(__file__).parent / folder.name.lstrip("_")).is_dir()


def test_no_modules_import_each_other():
    def module(path):
        return path.relative_to(PACKAGE.parent).with_suffix("").parts

    known = {module(path) for path in MODULES}
    graph = {module(x): known & {tuple(y[:-1]) for y in imports(x)} for x in MODULES}
    graph[module(THE_EXCEPTION)] = set()
    assert len(list(TopologicalSorter(graph).static_order())) == len(known)


@pytest.mark.parametrize(
    "path", [x for x in MODULES if "_migrations" not in x.parts], ids=lambda x: x.stem
)
def test_only_the_migrations_know_of_releases(path):
    assert not re.search(r"\b0\.\d+\.0\b|earlier release", path.read_text("utf-8"))
