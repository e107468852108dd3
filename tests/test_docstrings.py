"""Run every example in a docstring, and check that every public docstring has one.

The docstrings are read from the source. Doctest's own search imports a module instead, and misses the examples of
cached properties and of nested functions.
"""

import ast
import doctest
import functools
import importlib
import inspect
import re

import pytest

import msdsim
from tests.oracles import ROOT

SOURCES = [path for path in sorted(ROOT.glob("msdsim/**/*.py")) if ">>> " in path.read_text()]


def run_examples(source, names):
    """Return how many of a source's examples fail and how many run. Each docstring starts from these global names."""
    runner = doctest.DocTestRunner()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Expr) and isinstance(text := getattr(node.value, "value", None), str):
            runner.run(doctest.DocTestParser().get_doctest(text, dict(names), f"line {node.lineno}", None, 0))
    return runner.failures, runner.tries


def test_a_wrong_example_fails_and_a_skipped_one_does_not_count():
    source = 'def f():\n    def g():\n        """>>> 1\n        2\n        >>> 1  # doctest: +SKIP\n        """'
    assert run_examples(source, {}) == (1, 1)


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: str(path.relative_to(ROOT)))
def test_each_example_runs(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"))
    source = path.read_text()
    assert run_examples(source, vars(module)) == (0, source.count(">>> "))
    assert list(tmp_path.iterdir()) == []


def list_public_docstrings(names):
    """Yield the name and the docstring of each of these, and of each of its public methods and properties."""
    for name, member in names.items():
        yield name, member.__doc__
        for owner in member.__mro__ if inspect.isclass(member) else ():
            if owner is member or owner.__module__.startswith("msdsim"):
                for attribute, value in vars(owner).items():
                    is_field = attribute in getattr(owner, "__dataclass_fields__", ())
                    if attribute[0] != "_" and not is_field and hasattr(value, "__get__"):
                        yield f"{owner.__name__}.{attribute}", value.__doc__


def list_missing_examples(names):
    pattern = re.compile(r"Examples:\n.*>>> ", re.DOTALL)
    return sorted({name for name, text in list_public_docstrings(names) if not pattern.search(text or "")})


def test_a_missing_example_shows():
    class Kind:
        """Examples:
        >>> 1
        """

        def method(self):
            """>>> 'This has no heading.'"""

        @functools.cached_property
        def size(self): ...

    assert list_missing_examples({"Kind": Kind}) == ["Kind.method", "Kind.size"]


def test_every_public_name_method_and_property_has_an_example():
    assert list_missing_examples({name: getattr(msdsim, name) for name in msdsim.__all__ if name[0] != "_"}) == []
