"""Builds the Mininet `Topo` that `--custom FILE` and `--topo NAME,ARGS` name, as Mininet's `mn` command does."""

import contextlib
import inspect
import signal
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from mininet.topo import LinearTopo, MinimalTopo, MultiGraph, SingleSwitchReversedTopo, SingleSwitchTopo, Topo
from mininet.topolib import TorusTopo, TreeTopo
from mininet.util import splitArgs

from emulation.experiments.scenario import MAX_SWITCHES
from topologies import BadInput
from topologies.wording import joined, printable, shown

BUILT_IN = {
    "minimal": MinimalTopo,
    "linear": LinearTopo,
    "reversed": SingleSwitchReversedTopo,
    "single": SingleSwitchTopo,
    "tree": TreeTopo,
    "torus": TorusTopo,
}
MAX_HOSTS, MAX_LINKS = 1000, 5000
_LONGEST_S = 20.0


class _PastLimit(BaseException):
    """Stops a topology that is too large or too slow. It is no `Exception`, so that the user's code cannot catch it."""


def build_topo(files: Sequence[str], choice: str | None) -> tuple[str, Topo]:
    """Run the custom `files`, and return the name and the topology for a `choice` such as `tree,2,fanout=3`.

    With no choice, the files must define exactly one topology.
    """
    paths = [Path(name) for text in files for name in ([text] if _is_file(text) else text.split(","))]
    custom = {name: make for path in paths for name, make in _read_topos(path).items()}
    if choice is None:
        if len(custom) != 1:
            raise BadInput(f"choose a topology with --topo: there are {joined(list(custom))}")
        [choice] = custom
    name, args, keywords = splitArgs(",".join(part.strip() for part in choice.split(",")))
    known = BUILT_IN | custom
    if name not in known:
        hint = "" if custom else "; for your own, give its file with --custom"
        raise BadInput(f"--topo: there is no topology {shown(name)}; there are {joined(sorted(known))}{hint}")
    what = f"--topo {printable(choice)}"
    _check_arguments(what, name, known[name], args, keywords, built_in=name not in custom)
    with _users_code(what, paths, f"; its form is {_usage(name, known[name])}"):
        topo = known[name](*args, **keywords)
    if not isinstance(topo, Topo):
        raise BadInput(f"{what}: topos[{name!r}] must return a mininet.topo.Topo, not {shown(topo)}")
    if not hasattr(topo, "g"):
        raise BadInput(f"{what}: {type(topo).__name__}.__init__ must call Topo.__init__")
    return printable(choice), topo


def _is_file(name: str | Path) -> bool:
    try:
        return Path(name).is_file()
    except OSError:
        return False


def _read_topos(path: Path) -> Mapping[str, Callable[..., Any]]:
    """Run a custom file, and return its `topos`. The file can import the modules that lie beside it."""
    what = f"--custom {printable(str(path))}"
    if not _is_file(path):
        raise BadInput(f"{what}: there is no such file")
    names: dict[str, Any] = {"__name__": "mininet_custom", "__file__": str(path)}
    sys.path.append(str(path.resolve().parent))
    with _users_code(what, [path]):
        exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), names)
    topos = names.get("topos")
    if not (topos and isinstance(topos, Mapping)):
        classes = [
            name for name, value in names.items() if _is_topo_class(value) and value.__module__ == "mininet_custom"
        ]
        example = f"topos = {{'mine': {classes[-1] if classes else 'MyTopo'}}}"
        raise BadInput(f"{what}: the file names no topology; add a line such as {example}")
    for name, make in topos.items():
        if not (isinstance(name, str) and callable(make)):
            raise BadInput(f"{what}: topos must map names to classes or functions, not {shown(name)} to {shown(make)}")
    return topos


def _is_topo_class(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Topo)


def _parameters(make: Any) -> list[inspect.Parameter]:
    """Return what a topology takes. `Topo.__init__` passes all its arguments on to `build`."""
    try:
        if _is_topo_class(make) and make.__init__ is Topo.__init__:
            return list(inspect.signature(make.build).parameters.values())[1:]
        return list(inspect.signature(make).parameters.values())
    except ValueError:  # A function written in C may have no signature.
        return list(inspect.signature(Topo).parameters.values())


def _named(parameters: Sequence[inspect.Parameter]) -> list[inspect.Parameter]:
    return [each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]


def _usage(name: str, make: Any) -> str:
    """Show a topology's arguments with their defaults.

    >>> _usage("torus", TorusTopo)
    'torus,x,y,n=1'
    """
    words = (
        each.name + ("" if each.default is each.empty else f"={each.default}") for each in _named(_parameters(make))
    )
    return printable(",".join([name, *words]))


def _check_arguments(
    what: str, name: str, make: Any, args: Sequence[object], keywords: Mapping[str, object], *, built_in: bool
) -> None:
    """Refuse arguments that do not fit. Mininet's own topologies take only counts, and would ignore a wrong keyword."""
    parameters = _parameters(make)
    try:
        given = inspect.Signature(_named(parameters) if built_in else parameters).bind(*args, **keywords).arguments
    except TypeError as error:
        raise BadInput(f"{what}: {error}; its form is {_usage(name, make)}") from None
    for key, value in given.items():
        if built_in and not (isinstance(value, int) and value > 0):
            raise BadInput(f"{what}: {key} must be a whole number from 1 up, not {shown(value)}")


@contextlib.contextmanager
def _users_code(what: str, files: Sequence[Path], hint: str = "") -> Iterator[None]:
    """Run the block within the limits, and turn its failure into an error that names the line of the user's file."""
    try:
        with _limits():
            yield
    except _PastLimit as error:
        raise BadInput(f"{what}: {error}") from None
    except RecursionError:
        raise BadInput(f"{what}: the topology is nested too deeply to be built") from None
    except SyntaxError as error:
        line = f"line {error.lineno}: " if error.lineno else ""
        raise BadInput(f"{what}: {line}{error.msg}; a custom file must be Python 3") from None
    except (Exception, SystemExit) as error:
        own = [frame for frame in traceback.extract_tb(error.__traceback__) if Path(frame.filename) in files]
        place = f"{Path(own[-1].filename).name}, line {own[-1].lineno}: " if own else ""
        kind = "" if type(error) is Exception else f"{type(error).__name__}: "
        raise BadInput(f"{what}: {printable(f'{place}{kind}{error}')}{hint}") from None


@contextlib.contextmanager
def _limits() -> Iterator[None]:
    """Stop the block as soon as a topology outgrows the testbed, so that `tree,10,10` is never built."""
    add_node, add_edge = MultiGraph.add_node, MultiGraph.add_edge
    counts: dict[tuple[MultiGraph, str], int] = {}

    def count(graph: MultiGraph, kind: str, most: int) -> None:
        counts[graph, kind] = counts.get((graph, kind), 0) + 1
        if counts[graph, kind] > most:
            raise _PastLimit(f"the topology has more {kind} than the testbed's limit of {most:,}")

    def counted_node(graph: MultiGraph, node: object, *args: Any, **options: Any) -> Any:
        if node not in graph.node:
            count(graph, *(("switches", MAX_SWITCHES) if options.get("isSwitch") else ("hosts", MAX_HOSTS)))
        return add_node(graph, node, *args, **options)

    def counted_edge(graph: MultiGraph, *args: Any, **options: Any) -> Any:
        count(graph, "links", MAX_LINKS)
        return add_edge(graph, *args, **options)

    def too_slow(*_: object) -> None:
        raise _PastLimit(f"it still ran after {_LONGEST_S:g} s; it should only describe a topology")

    MultiGraph.add_node, MultiGraph.add_edge = counted_node, counted_edge
    handler = signal.signal(signal.SIGALRM, too_slow)
    timer = signal.setitimer(signal.ITIMER_REAL, _LONGEST_S)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, handler)
        MultiGraph.add_node, MultiGraph.add_edge = add_node, add_edge
