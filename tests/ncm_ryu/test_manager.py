"""How our `ryu-manager` loads users' applications. Each case has a process, as loading changes the framework."""

import subprocess
import sys

import pytest

LOAD = """
import sys
from ncm_ryu.openflow.loading import load_applications
from topologies import BadInput
try:
    print(*sorted(cls.__name__ for cls in load_applications(sys.argv[1:]).applications_cls.values()))
except BadInput as error:
    sys.exit(f"error: {error}")
"""
FILES = {
    "for_ryu.py": """
import ryu.app.ofctl.api, ryu.lib.packet.ethernet, ryu.topology.api
import os_ken.lib.packet.ethernet
from ryu import cfg
from ryu.base.app_manager import RyuApp
from ryu.controller import dpset
from ryu.exception import RyuException
from ryu.lib import hub
assert ryu.lib.packet.ethernet is os_ken.lib.packet.ethernet and not hub.Event().wait(timeout=0.01)
class ForRyu(RyuApp):
    _CONTEXTS = {"dpset": dpset.DPSet}
""",
    "for_os_ken.py": "from os_ken.base.app_manager import OSKenApp\nclass ForOsKen(OSKenApp): OFP_VERSIONS = [4]",
    "old.py": "from ryu.base import app_manager\nclass Old(app_manager.RyuApp): OFP_VERSIONS = [1]",
    "rest.py": "from ryu.app.wsgi import ControllerBase",
    "rest_too.py": "from ryu.app import wsgi",
    "python2.py": "print 'hello'",
    "empty.py": "",
    "ryu/__init__.py": "raise SystemExit('the installed Ryu was imported')",
}


@pytest.fixture
def load(tmp_path):
    (tmp_path / "ryu").mkdir()
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    command = [sys.executable, "-c", LOAD]
    return lambda names: subprocess.run([*command, *names.split()], cwd=tmp_path, capture_output=True, text=True)


def test_files_and_modules_for_either_framework_load_with_each_service_once(load):
    done = load("ryu.controller.dpset for_ryu.py,for_os_ken ryu.controller.ofp_handler ryu.topology.switches empty.py")
    assert done.stdout.split() == ["ForOsKen", "ForRyu", "OFPHandler", "OfctlService", "Switches"]
    assert done.stderr == "WARNING:root:empty.py defines no subclass of RyuApp, so nothing of it runs\n"


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ("rest.py", "which has no ryu.app.wsgi; an application that needs it runs only under Ryu's own manager"),
        ("rest_too.py", "which has no ryu.app.wsgi"),
        ("ryu.app.simple_switch_13", "copy that sample's file"),
        ("python2.py", "(python2.py, line 1)"),
        ("absent.py", "there is no such file"),
        ("absent", "No module named 'absent'"),
        ("for_os_ken old", "ForOsKen speaks 1.3; Old speaks 1.0"),
        ("old.py ./old.py", "two applications have a class Old"),
    ],
)
def test_an_application_that_cannot_run_gets_a_reason(load, names, words):
    complaint = load(names).stderr
    assert complaint.startswith("error: ") and words in complaint
