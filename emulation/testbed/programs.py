"""The user's own programs: reading their command lines, and running them on hosts with their output kept."""

import contextlib
import os
import re
import shlex
import shutil
import signal
import subprocess
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from topologies import BadInput, NcmError
from topologies.wording import joined, printable, shown

PLACEHOLDERS = ("group", "port", "source", "host", "address", "duration", "mbps", "size", "mode", "dir")
MAX_OUTPUT_BYTES = 256 * 2**20
OUTPUT_LIMIT = "output limit"
_PLACEHOLDER = re.compile(r"\{(\{[A-Za-z_]\w*\})\}|(\$?)\{([A-Za-z_]\w*)\}")
"""Matches `{{name}}`, which stands for the text `{name}`, or else `{name}` with the dollar sign before it, if any."""
_SHELL_WORD = re.compile(r"\|\|?|&&?|;|<|[12&]?>>?(&[12]|/\S*)?")
_STOP_SIGNALS = signal.SIGINT, signal.SIGTERM
_STOP_S = 1.5


@dataclass(frozen=True)
class CommandLine:
    """A program and its arguments, which may hold placeholders such as `{group}`."""

    words: tuple[str, ...]

    @classmethod
    def parse(cls, text: str, flag: str) -> "CommandLine":
        """Split the text into words as a shell would, and check the program and the placeholders."""
        try:
            words = shlex.split(text)
        except ValueError as error:
            raise BadInput(f"{flag}: {str(error).lower()} in {shown(text)}") from None
        if not words:
            raise BadInput(f"{flag} takes a command, such as 'iperf -u -c {{group}} -p {{port}}'")
        for _, dollar, name in (found for word in words for found in _PLACEHOLDER.findall(word)):
            if name and not dollar and name not in PLACEHOLDERS:
                known = joined([f"{{{each}}}" for each in PLACEHOLDERS])
                escape = "For the text itself, write {{" + name + "}}"
                raise BadInput(f"{flag}: {{{name}}} is not a placeholder; there are {known}. {escape}")
        _check_program(words[0], flag)
        return cls(tuple(words))

    def filled(self, values: Mapping[str, str]) -> list[str]:
        """Return the words with the placeholders filled in. A value stays inside its word, whatever it holds.

        >>> CommandLine(("echo", "udp://{group}:1", "{{group}}", "${HOME}", "{'a': 1}")).filled({"group": "a b"})
        ['echo', 'udp://a b:1', '{group}', '${HOME}', "{'a': 1}"]
        """

        def fill(found: re.Match[str]) -> str:
            text, dollar, name = found.groups()
            return text or (dollar + values[name] if name in values else found[0])

        return [_PLACEHOLDER.sub(fill, word) for word in self.words]

    def uses(self, placeholder: str) -> bool:
        return any(name == placeholder for word in self.words for *_, name in _PLACEHOLDER.findall(word))

    @property
    def shell_words(self) -> list[str]:
        """The words, such as `|` and `>`, that only a shell would understand."""
        return [word for word in self.words if _SHELL_WORD.fullmatch(word)]


def _check_program(program: str, flag: str) -> None:
    if shutil.which(program):
        return
    if re.match(r"\w+=", program):
        remedy = "to set a variable, start the command with env"
    elif not os.path.isfile(program):  # noqa: PTH113 (pathlib raises an error for a name that is too long)
        remedy = "install it, or give its full path, since sudo changes PATH"
    elif os.access(program, os.X_OK):
        remedy = f"write ./{printable(program)}"
    else:
        remedy = "the file is not executable, so name its interpreter first, or run chmod +x"
    raise BadInput(f"{flag}: there is no program {shown(program)}; {remedy}")


@dataclass(frozen=True)
class Outcome:
    """How a program ended. `exit_status` is negative for a signal, and `stopped` says why we ended it, if we did."""

    command: Sequence[str]
    exit_status: int
    stopped: str | None
    seconds: float
    stdout: str
    stderr: str


class Program:
    """A running program and its children. It inherits the caller's network namespace and working directory.

    Its output goes to `STEM.out` and `STEM.err` in `folder`.
    """

    def __init__(self, words: Sequence[str], folder: Path, stem: str) -> None:
        self._words, self._files = words, (folder / f"{stem}.out", folder / f"{stem}.err")
        self._start_s = self._end_s = time.monotonic()
        self._stopped: str | None = None
        try:
            with self._files[0].open("wb") as stdout, self._files[1].open("wb") as stderr, _interruptible():
                self._process = subprocess.Popen(
                    words, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr, start_new_session=True
                )
        except OSError as error:
            hint = "; a script needs a first line such as #!/bin/sh" if error.filename == words[0] else ""
            raise NcmError(f"cannot start {shown(words[0])}: {error.strerror}{hint}") from None

    def running(self) -> bool:
        """Whether the program still runs. One that has written too much is killed here."""
        if sum(file.stat().st_size for file in self._files if file.exists()) > MAX_OUTPUT_BYTES:
            self.send(signal.SIGKILL, OUTPUT_LIMIT)
        if self._process.returncode is None:
            self._end_s = time.monotonic()
        return self._process.poll() is None

    def send(self, number: signal.Signals, reason: str) -> None:
        """Send a signal to the program and its children."""
        if self._process.poll() is None:
            self._stopped = self._stopped or reason
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self._process.pid, number)

    def outcome(self) -> Outcome:
        """Wait for the program's end, and say how it went."""
        status, seconds = self._process.wait(), round(self._end_s - self._start_s, 2)
        return Outcome(self._words, status, self._stopped, seconds, *(file.name for file in self._files))

    def last_error(self) -> str:
        """Return the last line that the program wrote to its standard error."""
        with contextlib.suppress(OSError), self._files[1].open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - 300))
            return printable(file.read().decode(errors="replace").strip().rpartition("\n")[2])
        return ""


def stop(programs: Sequence[Program], reason: str) -> None:
    """End the programs as Ctrl-C would, so that they can print their summaries. Then insist, and leave no child."""
    for number in _STOP_SIGNALS:
        for program in programs:
            program.send(number, reason)
        until_s = time.monotonic() + _STOP_S
        while [program for program in programs if program.running()] and time.monotonic() < until_s:
            time.sleep(0.02)
    for program in programs:
        program.send(signal.SIGKILL, reason)
        program.outcome()


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """Let new programs take SIGINT. The scripts ignore it, which a child would inherit, whereas a handler is reset."""
    before = signal.getsignal(signal.SIGINT)
    if before == signal.SIG_IGN:
        signal.signal(signal.SIGINT, lambda *_: None)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
