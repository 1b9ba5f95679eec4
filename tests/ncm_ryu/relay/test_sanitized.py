"""The fuzzers on seeded inputs, under gcc's AddressSanitizer and UBSan."""

import json
import subprocess
import sys

import pytest

from fuzz.build import Build
from fuzz.seeds import write_seeds


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    return Build(tmp_path_factory.mktemp("sanitized"), guided=False)


def totals(command, environment=None):
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr[-5000:]
    return json.loads(done.stdout)


def test_damaged_frames_cause_no_undefined_behaviour_and_no_invalid_output(build, tmp_path):
    seen = totals([build.program("frames"), *write_seeds("frames", tmp_path, 1600)])
    assert min(seen["coded"], seen["ipv4"], seen["ipv6"], seen["malformed"]) > 1000


def test_loss_recovery_delivers_true_frames_once_and_survives_damaged_ones(build, tmp_path):
    seen = totals([build.program("segments"), *write_seeds("segments", tmp_path, 1000)])
    assert min(seen["coded"], seen["repaired"], seen["malformed"]) > 300


def test_damaged_configurations_are_applied_or_refused_without_harm(build, tmp_path):
    files = write_seeds("recipes", tmp_path, 1500)
    seen = totals([sys.executable, "-m", "fuzz.recipes", "--replay", *files], build.extension())
    assert min(seen["orders_accepted"], seen["orders_refused"], seen["bad_control"], seen["hellos"]) > 5
