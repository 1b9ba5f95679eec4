"""Reading, running and stopping the user's own programs, and matching the packets that they send."""

import signal
import sys
from pathlib import Path

import pytest

from emulation.system.processes import wait_for
from emulation.testbed import programs
from emulation.testbed.observer import Packet, compare
from emulation.testbed.programs import CommandLine, Program, stop
from topologies import BadInput, NcmError


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("  ", "--send takes a command"),
        ("echo 'open", "no closing quotation"),
        ("echo {gruop}", "{gruop} is not a placeholder; there are {group}, {port}.* write {{gruop}}"),
        ("no-such-program {group}", "no program 'no-such-program'; install it"),
        ("A=1 echo", "start the command with env"),
        (f"{__file__} {{group}}", "not executable"),
        ("x" * 5000, "no program"),
    ],
)
def test_a_wrong_command_is_refused(text, message):
    with pytest.raises(BadInput, match=message):
        CommandLine.parse(text, "--send")


def test_no_shell_sees_the_command_or_what_is_filled_in(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = CommandLine.parse("printf '[%s]' {host} $(touch x) ; * > y", "--send")
    outcome = Program(command.filled({"host": "a b; {port} `touch z`", "port": "1"}), tmp_path, "h1").outcome()
    assert (tmp_path / outcome.stdout).read_text() == "[a b; {port} `touch z`][$(touch][x)][;][*][>][y]"
    assert (outcome.exit_status, outcome.stopped, command.shell_words) == (0, None, [";", ">"])
    assert sorted(file.name for file in tmp_path.iterdir()) == ["h1.err", "h1.out"]


def started(tmp_path, code):
    program = Program([sys.executable, "-u", "-c", code], tmp_path, "h1")
    wait_for((tmp_path / "h1.out").read_text, "the program to start")
    return program


def test_a_program_is_interrupted_first_even_where_we_ignore_ctrl_c(tmp_path):
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        program = started(tmp_path, "import time\ntry: print('up'); time.sleep(30)\nexcept: print('summary')")
    finally:
        signal.signal(signal.SIGINT, before)
    stop([program], "time limit")
    assert (tmp_path / "h1.out").read_text().endswith("summary\n")
    assert (program.outcome().exit_status, program.outcome().stopped) == (0, "time limit")


def test_a_stubborn_program_is_killed_with_its_child(tmp_path, monkeypatch):
    monkeypatch.setattr(programs, "_STOP_S", 0.05)
    deaf = "import os, signal, time\nfor number in (2, 15): signal.signal(number, signal.SIG_IGN)\n"
    program = started(tmp_path, deaf + "if child := os.fork(): print(child)\ntime.sleep(30)")
    child = Path("/proc", (tmp_path / "h1.out").read_text().strip(), "cmdline")
    stop([program], "time limit")
    assert program.outcome().exit_status == -signal.SIGKILL
    wait_for(lambda: not (child.exists() and child.read_bytes()), "the child's end", 5)


def test_a_program_that_writes_too_much_is_killed(tmp_path, monkeypatch):
    monkeypatch.setattr(programs, "MAX_OUTPUT_BYTES", 1000)
    program = started(tmp_path, "import time; print('x' * 2000); time.sleep(30)")
    wait_for(lambda: not program.running(), "the program's end", 5)
    assert program.outcome().stopped == "output limit"


def test_a_script_with_no_interpreter_line_is_not_handed_to_a_shell(tmp_path):
    (tmp_path / "script").write_text("echo hello")
    (tmp_path / "script").chmod(0o755)
    with pytest.raises(NcmError, match="needs a first line such as #!/bin/sh"):
        Program([str(tmp_path / "script")], tmp_path, "h1")


def test_arrivals_are_matched_to_what_was_sent():
    sent = [Packet(time_s, digest, 100) for time_s, digest in enumerate([10, 11, 12, 13, 13])]
    received = [Packet(time_s, digest, 100) for time_s, digest in [(2.5, 12), (3, 11), (3, 11), (3, 99), (4.25, 13)]]
    got = compare(sent, received)
    assert got.delays_ms == [500, 2000, 250]
    assert (got.reordered, got.duplicated, got.corrupt) == (1, 1, 1)
