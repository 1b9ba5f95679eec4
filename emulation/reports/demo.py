"""The end of `scripts/demo`: what the figures of Fig. 11 mean, and what to try next."""

import shlex
import sys
import textwrap
from pathlib import Path

from emulation.experiments.averages import Document
from emulation.experiments.results import Results

_WIDTH = 100


def explain_demo(document: Document) -> None:
    if not document["sweep"]:
        print("\nWhat the figures mean")
        for sentences in _meaning(Results.read(document)):
            print(textwrap.fill(sentences, _WIDTH, initial_indent="  - ", subsequent_indent="    "))
    print("\nWhat to try next")
    suggestions = _suggestions()
    for command, purpose in suggestions.items():
        print(f"  {command:{max(map(len, suggestions))}}  # {purpose}")
    print(f"  The tutorial goes on from here: {_path('docs/tutorial.md')}")


def _meaning(results: Results) -> list[str]:
    tree, trees, coded = results.runs
    points = [
        f"Goodput is the data that reaches a receiver. Each link carries {results.setting['link_mbps']:g} Mbit/s, and "
        f"the source offered {coded.offered_mbps:.1f} Mbit/s in every mode.",
        f"tm is ordinary multicast. Its one tree reaches a receiver over one link, and gave {tree.worst_mbps:.1f} "
        "Mbit/s.",
        f"tm-multi takes turns on several trees, which must share the middle link, K→V. It gave {trees.worst_mbps:.1f} "
        "Mbit/s.",
        "ncm is network coding. The middle link carries the XOR of two datagrams, which serves both receivers at once. "
        f"It gave {coded.worst_mbps:.1f} Mbit/s.",
    ]
    if tree.offered_mbps > tree.planned_mbps and not results.setting["lossy_links"]:
        points.append(
            "Loss and long delays in tm and tm-multi are no fault: what a mode cannot carry fills its queues, and is "
            "then dropped."
        )
    return [
        *points,
        "The last table checks the planner: it sets the delay that the plan predicts beside the measured one."
        if results.setting["repeat"] == 1
        else "The smaller a figure's ± is, the less it changed from run to run.",
    ]


def _suggestions() -> dict[str, str]:
    demo, ncm = _path("scripts/demo"), _path(Path(sys.executable).with_name("ncm"))
    benchmark = f"sudo {_path(sys.executable)} {_path('emulation/run_benchmark.py')}"
    return {
        f"{demo} --web": "watch the stream in a browser, and cut a link",
        f"{demo} --repeat 5": "put error bars on these figures",
        f"{demo} --sweep loss=0,2,5 --recovery-ms 150": "see lost frames repaired",
        f"{ncm} plan fig1": "see which link carries which mix",
        f"{benchmark} topozoo/Abilene": "a real network, or your own file",
    }


def _path(name: str | Path) -> str:
    """Return a file of the checkout as it can be typed in the current folder."""
    path = Path(__file__).parents[2] / name
    if path.parent.is_relative_to(Path.cwd()) and path.parent != Path.cwd():
        path = path.relative_to(Path.cwd())
    return shlex.quote(str(path))
