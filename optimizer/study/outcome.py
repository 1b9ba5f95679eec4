"""All that a finished study found, before any indicator is worked out."""

from collections.abc import Mapping
from dataclasses import dataclass

from optimizer.evolution.problem import Effort, Find, Limit
from optimizer.model.plan import Point


@dataclass(frozen=True, slots=True)
class Run:
    """`front` is empty if nothing feasible was found. `finds` is kept only on the networks of `Outcome.curves`."""

    network: str
    algorithm: str
    limit: Limit
    seed: int
    front: tuple[Point, ...]
    effort: Effort
    finds: tuple[Find, ...] = ()


@dataclass(frozen=True, slots=True)
class Instance:
    """A network's size, and the exact solver's points: none if it did not run, and `complete` if proved to be all."""

    nodes: int
    links: int
    receivers: int
    rate: int
    genes: int
    exact: tuple[Point, ...] = ()
    complete: bool = False


@dataclass(frozen=True, slots=True)
class Outcome:
    """There is a run for each network, algorithm, limit and seed. `notes` are sentences for the reader."""

    title: str
    instances: Mapping[str, Instance]
    algorithms: tuple[str, ...]
    limits: tuple[Limit, ...]
    runs: tuple[Run, ...]
    curves: tuple[str, ...]
    notes: tuple[str, ...] = ()
