"""Shows the progress of a long run on standard error."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

INTERRUPTED = 130  # As a shell reports SIGINT.
_QUIET_S = 1.5
_REDRAW_S = 0.2
_LONGEST_GAP_S = 60.0


@contextmanager
def show_progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the fraction that is done. Calls are cheap, since a thread does the drawing."""
    share = 0.0

    def report(done: float) -> None:
        nonlocal share
        share = done

    finished = threading.Event()
    show = _bar(label) if sys.stderr.isatty() else _lines(label)
    thread = threading.Thread(target=show, args=(lambda: share, finished), daemon=True)
    thread.start()
    try:
        yield report
    finally:
        finished.set()
        thread.join()


_Display = Callable[[Callable[[], float], threading.Event], None]


def _bar(label: str) -> _Display:
    """Show progress as a bar, for a terminal."""
    # These are imported before the thread starts, since importing is very slow while a search holds the GIL.
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = (label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    bar = Progress(*columns, console=Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=False)
    task = bar.add_task(label, total=1)

    def show(share: Callable[[], float], finished: threading.Event) -> None:
        if not finished.wait(_QUIET_S):
            with bar:
                while not finished.wait(_REDRAW_S):
                    bar.update(task, completed=share(), refresh=True)

    return show


def _lines(label: str) -> _Display:
    """Show progress as lines, for a log. The interval between them doubles, up to a minute."""
    start_s = time.monotonic()

    def show(share: Callable[[], float], finished: threading.Event) -> None:
        gap_s = 2 * _QUIET_S
        while not finished.wait(gap_s):
            click.echo(f"{label}: {share():.0%} after {time.monotonic() - start_s:.0f} s", err=True)
            gap_s = min(2 * gap_s, _LONGEST_GAP_S)

    return show
