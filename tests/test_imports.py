"""The import directions of docs/architecture.md."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FRAMEWORKS = ("os_ken", "ryu", "eventlet")
"""ncm_ryu/openflow/framework.py chooses one at run time, and imports it by name."""
FORBIDDEN = {
    "topologies": ("optimizer", "ncm_ryu", "emulation", *FRAMEWORKS, "mininet"),
    "optimizer": ("ncm_ryu", "emulation", *FRAMEWORKS, "mininet", "socket"),
    "ncm_ryu": ("emulation", "mininet", *FRAMEWORKS),
    "emulation": ("ncm_ryu.controller", "ncm_ryu.api", *FRAMEWORKS),
}


def imported(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_go_one_way_and_one_module_knows_the_framework(package):
    prefixes = tuple(f"{name}." for name in FORBIDDEN[package])
    files = (ROOT / package).rglob("*.py")
    offenders = {
        str(file.relative_to(ROOT)) for file in files for name in imported(file) if f"{name}.".startswith(prefixes)
    }
    assert offenders == set()
