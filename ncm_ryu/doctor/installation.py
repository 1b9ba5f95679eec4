"""Checks the installed Python packages. Each import runs in its own process, as a broken extension may crash."""

import importlib.util
import sys
from collections.abc import Iterator

from ncm_ryu.doctor.commands import output_of
from ncm_ryu.doctor.findings import Finding, Part, Status
from ncm_ryu.doctor.selftests import SELF_TESTS
from topologies import NcmError

_REINSTALL = "run scripts/setup, or pip install --force-reinstall . in the checkout"
_PLANNERS, _CODERS = (Part.PLANNING, Part.CONTROLLER, Part.TESTBED), (Part.CONTROLLER, Part.RELAY, Part.TESTBED)
_CHECK_NAMES = {
    "optimizer.model.evaluator": "optimizer.evaluator",
    "optimizer.evolution.improve.rerouter": "optimizer.improve.kernel",
}
"""Programs read the names of the checks from `ncm doctor --json`, so a name stays when its module moves."""
_LIBRARIES = (
    ("planner's libraries", _PLANNERS, "ncm_ryu.planner"),
    ("controller's libraries", (Part.CONTROLLER, Part.TESTBED), "ncm_ryu.app"),
    ("Mininet", (Part.TESTBED,), "mininet.net"),
)
_EXTRAS = (
    ("exact", ("ortools",), "--algorithm exact"),
    ("study", ("loky", "moocore", "pymoo"), "ncm study and the baseline algorithms"),
    ("cluster", ("distributed",), "ncm study --scheduler"),
)


def check_installation(parts: set[Part]) -> Iterator[Finding]:
    """Check the compiled modules and libraries that `parts` need, and the optional extras."""
    for module in SELF_TESTS:
        needed_by = _PLANNERS if module.startswith("optimizer") else _CODERS
        if parts & set(needed_by):
            remedy = f"compile it again with gcc and Python's headers: {_REINSTALL}"
            check = _CHECK_NAMES.get(module, module)
            yield _in_python(check, needed_by, remedy, "-m", "ncm_ryu.doctor.selftests", module)
    for check, users, module in _LIBRARIES:
        if parts & set(users):
            yield _in_python(check, users, _REINSTALL, "-c", f"import {module}; print('{module} imports')")
    for extra, modules, use in _EXTRAS:
        if missing := [module for module in modules if importlib.util.find_spec(module) is None]:
            detail, remedy = f"no {', '.join(missing)}; only for {use}", f"pip install {' '.join(missing)}"
            yield Finding(f"extra {extra}", (Part.PLANNING,), Status.OPTIONAL, detail, remedy)
        else:
            yield Finding(f"extra {extra}", (Part.PLANNING,), Status.OK, f"{', '.join(modules)} installed")


def _in_python(check: str, needed_by: tuple[Part, ...], remedy: str, *arguments: str) -> Finding:
    """Run a new Python interpreter with these arguments, and report whether it succeeded."""
    try:
        return Finding(check, needed_by, Status.OK, output_of(sys.executable, "-P", "-B", *arguments))
    except NcmError as error:
        return Finding(check, needed_by, Status.FAILED, str(error), remedy)
