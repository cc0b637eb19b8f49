"""Imports go one way, the core does no I/O, and what is not public looks private."""

import ast
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
FOLDERS = {
    "alspt_stream": "alspt_stream",
    "simulators": "alspt_stream.simulators",
    "adapters": "alspt_stream.adapters",
}
PURE = {
    *("abc", "base64", "bisect", "collections", "contextlib", "dataclasses", "decimal", "difflib"),
    *("enum", "functools", "heapq", "itertools", "json", "math", "numbers", "operator", "reprlib"),
    *("statistics", "types", "typing", "zlib", "numpy", "pydantic", "alspt_stream"),
}
# `save` and `load` touch a file, the package extends its path, and callers may pass a datetime.
EXCEPTIONS = {
    "_files.py": {"os", "pathlib"},
    "__init__.py": {"pkgutil"},
    "_checks.py": {"datetime"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def sources(folder):
    found = sorted((ROOT / folder).rglob("*.py"))
    assert found
    return found


@pytest.mark.parametrize(
    ("folder", "above"),
    [("alspt_stream", ("simulators", "adapters")), ("simulators", ("adapters",))],
)
def test_imports_go_one_way(folder, above):
    barred = tuple(FOLDERS[name] for name in above)
    assert not [
        (p, name) for p in sources(folder) for name in imports(p) if name.startswith(barred)
    ]


def test_the_core_has_no_sockets_clocks_threads_or_files():
    for path in sources("alspt_stream"):
        used = {name.split(".")[0] for name in imports(path)}
        assert used <= PURE | EXCEPTIONS.get(path.name, set()), path
        tree = ast.parse(path.read_text(encoding="utf-8"))
        assert not {n.id for n in ast.walk(tree) if isinstance(n, ast.Name)} & {"open", "print"}


def test_importing_the_core_loads_numpy_and_pydantic_only(tmp_path):
    script = """
import sys
import numpy.random, pydantic
class Warm(pydantic.BaseModel):
    field: int = pydantic.Field(ge=0)
before = set(sys.modules)
import alspt_stream
loaded = {name.split(".")[0] for name in set(sys.modules) - before}
print(*sorted(loaded - sys.stdlib_module_names - {"numpy", "pydantic"}))
"""
    ran = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert ran.stdout.split() == ["alspt_stream"]


def test_every_module_is_private_or_a_packages_front():
    for folder in FOLDERS:
        for path in sources(folder):
            assert any(part.startswith("_") for part in path.relative_to(ROOT).parts), path


def test_every_package_is_listed_for_the_wheel():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    found = {
        ".".join([name, *path.parent.relative_to(ROOT / folder).parts])
        for folder, name in FOLDERS.items()
        for path in sources(folder)
    }
    assert found == set(project["tool"]["setuptools"]["packages"])
