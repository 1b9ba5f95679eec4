"""Turns plans that have a spare path to each receiver into protected plans."""

from collections.abc import Sequence
from dataclasses import replace

from optimizer.model.front import Front
from optimizer.model.plan import Plan, check_paths, crossing, make_plan, weak_points
from topologies import BadInput, LinkId, Network, Request


def protected_front(network: Network, request: Request, front: Front) -> Front:
    """Make sure that no two paths to one receiver use the two directions of the same link.

    A physical cut takes both directions, and so would break both paths. Such paths are uncrossed by swapping their
    remaining parts. A plan that becomes infeasible by this is dropped.
    """
    plans = [_protected(network, request, plan) for plan in front.plans]
    unchanged = all(new and new.paths == old.paths for new, old in zip(plans, front.plans, strict=True))
    kept = best_covered(list(filter(None, plans)))
    return Front(tuple(kept), front.complete and unchanged and len(kept) == len(plans))


def best_covered(plans: Sequence[Plan]) -> list[Plan]:
    """Under node protection, keep the plans with the fewest weak points.

    Even where its paths meet at a switch, a plan need not depend on the relay there.
    """
    counts = [weak_points(plan) if plan.protect == "node" else 0 for plan in plans]
    least = min(counts, default=0)
    return [plan for plan, count in zip(plans, counts, strict=True) if count == least]


def _protected(network: Network, request: Request, plan: Plan) -> Plan | None:
    if not any(map(crossing, plan.paths.values())):
        return replace(plan, protect=request.protect)
    paths = {receiver: _uncrossed(own) for receiver, own in plan.paths.items()}
    try:
        check_paths(network, request, paths)
    except BadInput:
        return None
    return make_plan(network, paths, request.protect)


def _uncrossed(paths: Sequence[tuple[LinkId, ...]]) -> list[tuple[LinkId, ...]]:
    paths = list(paths)
    while found := crossing(paths):
        first, second, link = found
        one, other = paths[first], paths[second]
        there, back = one.index(link), [each[:2] for each in other].index((link.head, link.tail))
        paths[first], paths[second] = one[:there] + other[back + 1 :], other[:back] + one[there + 1 :]
    return paths
