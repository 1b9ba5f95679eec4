"""Creates the output folder and writes files into it, all owned by the user who started the run."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from emulation.reports.plots import render
from emulation.reports.tables import Table
from emulation.system.ownership import hand_over
from optimizer.export.output import make_folder, write_atomically
from optimizer.export.pages import render_page
from topologies import BadInput


class Picture(NamedTuple):
    """A titled plot in an HTML report."""

    title: str
    png: bytes


def prepare_folder(out: Path) -> None:
    """Create the output folder and its missing parents for the user, and fail early if it cannot be written."""
    missing = [folder for folder in (out, *out.parents) if not os.path.lexists(folder)]
    make_folder(out)
    for folder in missing:
        hand_over(folder)
    if not os.access(out, os.W_OK):
        raise BadInput(f"cannot write to {out}; choose another --out")


def save(path: Path, content: bytes) -> None:
    write_atomically(path, content)
    hand_over(path)


def save_figure(stem: Path, title: str, figure: Figure) -> Picture:
    """Write a plot as PNG and as PDF, and return it for a report."""
    picture = Picture(title, render(figure))
    save(stem.with_suffix(".png"), picture.png)
    save(stem.with_suffix(".pdf"), render(figure, "pdf"))
    return picture


def save_json(path: Path, document: object) -> None:
    save(path, (json.dumps(document, indent=1, allow_nan=False) + "\n").encode())


def save_page(path: Path, title: str, paragraphs: Sequence[str], parts: Sequence[Table | Picture]) -> None:
    """Write an HTML report: the paragraphs, followed by the tables and pictures."""
    save(path, render_page("emulation.reports", title, paragraphs=paragraphs, parts=parts))
