"""The evolutionary algorithms by name: the seven of section 5.6, and the variants of sections 5.3 to 5.5."""

import importlib
from dataclasses import dataclass
from functools import partial

from numpy.random import Generator

from optimizer.budget import Budget
from optimizer.evolution.improve.hybrid import MoeadPbilLs
from optimizer.evolution.moead.initialization import Initialization, kim, pbi, xing
from optimizer.evolution.moead.published import MoeadPbil
from optimizer.evolution.moead.replacement import replace_neighbours
from optimizer.evolution.problem import PAPER_LIMIT, Limit, Problem, Searcher, solve
from optimizer.model.evaluator import Evaluator
from optimizer.model.indexed import IndexedNetwork
from optimizer.model.plan import Plan
from topologies import NcmError


@dataclass(frozen=True, slots=True)
class Baseline:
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


def _initialization_only(initialization: Initialization) -> Searcher:
    """The first population is the result, as in Fig. 8."""
    return lambda problem, rng: initialization(problem, rng, MoeadPbil().size)


PAPER_ALGORITHMS: dict[str, Searcher] = {
    "nsga-ii": Baseline("nsga2", "nsga2"),
    "nsga-ii-xing": Baseline("nsga2", "nsga2_xing"),
    "spea2": Baseline("spea2", "spea2"),
    "mopso": Baseline("mopso", "mopso"),
    "mopbil1": Baseline("mopbil", "mopbil1"),
    "mopbil2": Baseline("mopbil", "mopbil2"),
    "moead-pbil": MoeadPbil(),
}
"""The seven algorithms that section 5.6 of the paper compares."""
SEARCHERS: dict[str, Searcher] = {
    **PAPER_ALGORITHMS,
    "moead-pbil-ls": MoeadPbilLs().explore,
}
"""Add a new algorithm here. `ncm plan`, the Python planner, the controller and the study then offer it by its name."""
INITIALIZATIONS: dict[str, Searcher] = {
    "kim": _initialization_only(kim),
    "xing": _initialization_only(xing),
    **{f"pbi-{p_init}": _initialization_only(partial(pbi, p_init=p_init)) for p_init in (0.7, 0.8, 0.9)},
}
ABLATIONS: dict[str, Searcher] = {
    "a1": MoeadPbil(initialization=kim, replacement=replace_neighbours, hybrid=False),
    "a2": MoeadPbil(initialization=xing, replacement=replace_neighbours, hybrid=False),
    "a3": MoeadPbil(replacement=replace_neighbours, hybrid=False),
    "a4": MoeadPbil(hybrid=False),
    "a5": MoeadPbil(),
}


@dataclass(frozen=True, slots=True)
class SearcherAdapter:
    """Makes a searcher an algorithm of `optimizer.search`, whose result is plans."""

    searcher: Searcher
    limit: Limit = PAPER_LIMIT

    def __call__(self, indexed: IndexedNetwork, rng: Generator, budget: Budget) -> list[Plan]:
        evaluator = Evaluator(indexed)
        solve(problem := Problem(evaluator, [self.limit], budget), self.searcher, rng)
        chromosomes = (genes for genes in problem.external if genes is not None)
        return [indexed.plan(routes) for genes in chromosomes if (routes := evaluator.routes(genes))]
