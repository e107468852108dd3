"""Run every example in a docstring.

The docstrings are read from the source. Doctest's own search imports a module instead, and misses the examples of
cached properties and of nested functions.
"""

import ast
import doctest
import importlib

import pytest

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
