"""One CP-SAT run, which the time limit and Ctrl-C can stop."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass

from ortools.sat.python import cp_model

from optimizer.exact.model import Model
from optimizer.exact.region import Box
from optimizer.model.plan import Plan
from topologies import NcmError

_POLL_S = 0.05


@dataclass(frozen=True, slots=True)
class Outcome:
    plans: tuple[Plan, ...]
    """Every plan that the solver found, with the best one last."""
    proved: bool
    """Whether the last plan is optimal or, with no plans, the box is empty."""


class _Collector(cp_model.CpSolverSolutionCallback):
    def __init__(self, model: Model) -> None:
        super().__init__()
        self.plans: list[Plan] = []
        self._model = model

    def on_solution_callback(self) -> None:
        self.plans.append(self._model.plan(self))


def minimize(model: Model, objective: int, box: Box, floor: float, seed: int, stop: Callable[[], bool]) -> Outcome:
    """Minimize one objective within the box, until `stop` returns true. `floor` is a known lower bound."""
    problem = model.cp.clone()
    for expression, limit in zip(model.objectives, box, strict=True):
        if limit < cp_model.INT_MAX:
            problem.add(expression < int(limit))
    problem.add(model.objectives[objective] >= int(floor))
    problem.minimize(model.objectives[objective])

    solver, collector = cp_model.CpSolver(), _Collector(model)
    solver.parameters.random_seed = seed
    solver.parameters.num_workers = 1  # Parallel workers would give different plans on each run.
    solver.parameters.linearization_level = 2
    solver.parameters.catch_sigint_signal = False
    # Python handles signals only in the main thread and between calls, so the solver runs in another.
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(solver.solve, problem, collector)
        try:
            while wait([run], _POLL_S).not_done and not stop():
                pass
        finally:
            while not run.done():
                solver.stop_search()
                wait([run], _POLL_S)
    if run.result() == cp_model.MODEL_INVALID:
        raise NcmError(f"CP-SAT refused the model ({solver.solution_info()}); use the default algorithm")
    return Outcome(tuple(collector.plans), run.result() in (cp_model.OPTIMAL, cp_model.INFEASIBLE))
