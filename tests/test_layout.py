"""Imports point one way, as docs/architecture.md lists the folders. Those within functions count too."""

import ast
import re
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import gadag_jax

ROOT = Path(__file__).parents[1]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "gadag_jax").rglob("*.py")
}
# It only names types, for readers and for mypy.
TYPES_ONLY = "gadag_jax.settings"


def imports_of(module):
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            found |= {
                whole if (whole := f"{node.module}.{alias.name}") in FILES else node.module for alias in node.names
            }
    return found & FILES.keys() - {"gadag_jax", module}


IMPORTS = {module: imports_of(module) for module in FILES.keys() - {"gadag_jax", "gadag_jax.__main__", TYPES_ONLY}}


def test_imports_point_down_the_table_of_the_architecture():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    cells = re.findall(r"^\| ((?:`\w+(?:/|\.py)`(?:, )?)+) \|", page, re.MULTILINE)
    depth = {name: place for place, name in enumerate(re.findall(r"`(\w+)", " ".join(cells)))}
    pairs = [(module, other) for module in IMPORTS for other in IMPORTS[module]]
    assert [(a, b) for a, b in pairs if depth[a.split(".")[1]] > depth[b.split(".")[1]]] == []


def test_type_checkers_see_each_public_name_where_it_is_loaded_from():
    tree = ast.parse(FILES["gadag_jax"].read_text(encoding="utf-8"))
    (for_checkers,) = [node.body for node in tree.body if isinstance(node, ast.If)]
    homes = {alias.name: node.module for node in for_checkers for alias in node.names}
    assert sorted(homes) == sorted(gadag_jax.__all__)
    for name, home in homes.items():
        loaded = getattr(gadag_jax, name)
        assert getattr(import_module(home), name) is loaded


def test_no_modules_import_each_other_in_a_circle():
    assert IMPORTS.keys() <= set(TopologicalSorter(IMPORTS).static_order())
