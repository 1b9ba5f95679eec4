"""The evolutionary algorithms by name: the seven of section 5.6, and the variants of sections 5.3 to 5.5."""

import importlib
from dataclasses import dataclass
from functools import partial

from numpy.random import Generator

from optimizer.budget import Budget
from optimizer.evolution.moead.initialization import Initialization, kim, pbi, xing
from optimizer.evolution.moead.published import MoeadPbil
from optimizer.evolution.moead.replacement import replace_neighbours
from optimizer.evolution.problem import PAPER_LIMIT, Limit, Problem, Searcher, solve
from optimizer.model.evaluator import Evaluator
from optimizer.model.indexed import IndexedNetwork
from optimizer.model.plan import Plan
from topologies import NcmError


@dataclass(frozen=True, slots=True)
class Peer:
    """An algorithm of `optimizer.evolution.baselines`. pymoo is an extra and slow to import, so each is loaded late."""

    module: str
    name: str

    def load(self) -> Searcher:
        try:
            searcher: Searcher = getattr(
                importlib.import_module(f"optimizer.evolution.baselines.{self.module}"), self.name
            )
        except ImportError as error:
            raise NcmError(f"this algorithm needs {error.name}; install it with pip install pymoo") from None
        return searcher

    def __call__(self, problem: Problem, rng: Generator) -> None:
        self.load()(problem, rng)


def _alone(initialization: Initialization) -> Searcher:
    """The first population is the result, as in Fig. 8."""
    return lambda problem, rng: initialization(problem, rng, MoeadPbil().size)


SEVEN: dict[str, Searcher] = {
    "nsga-ii": Peer("nsga2", "nsga2"),
    "nsga-ii-xing": Peer("nsga2", "nsga2_xing"),
    "spea2": Peer("spea2", "spea2"),
    "mopso": Peer("mopso", "mopso"),
    "mopbil1": Peer("mopbil", "mopbil1"),
    "mopbil2": Peer("mopbil", "mopbil2"),
    "moead-pbil": MoeadPbil(),
}
INITIALIZATIONS: dict[str, Searcher] = {
    "kim": _alone(kim),
    "xing": _alone(xing),
    **{f"pbi-{p_init}": _alone(partial(pbi, p_init=p_init)) for p_init in (0.7, 0.8, 0.9)},
}
ABLATIONS: dict[str, Searcher] = {
    "a1": MoeadPbil(initialization=kim, replacement=replace_neighbours, hybrid=False),
    "a2": MoeadPbil(initialization=xing, replacement=replace_neighbours, hybrid=False),
    "a3": MoeadPbil(replacement=replace_neighbours, hybrid=False),
    "a4": MoeadPbil(hybrid=False),
    "a5": MoeadPbil(),
}


@dataclass(frozen=True, slots=True)
class Planner:
    """Makes a searcher an algorithm of `optimizer.search`, whose result is plans."""

    searcher: Searcher
    limit: Limit = PAPER_LIMIT

    def __call__(self, indexed: IndexedNetwork, rng: Generator, budget: Budget) -> list[Plan]:
        evaluator = Evaluator(indexed)
        solve(problem := Problem(evaluator, [self.limit], budget), self.searcher, rng)
        chromosomes = (genes for genes in problem.external if genes is not None)
        return [indexed.plan(routes) for genes in chromosomes if (routes := evaluator.routes(genes))]
