import copy
import doctest
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

from ncm_ryu import planner
from optimizer.export.planfile import read_plan_file


@pytest.mark.parametrize("module", [planner, planner.interface])
def test_the_examples_in_the_docstrings_run(module):
    result = doctest.testmod(module)
    assert (result.attempted > 0, result.failed) == (True, 0)


@pytest.mark.parametrize("name", ["Code", "Front", "Plan"])
def test_the_result_classes_go_by_their_public_path(name):
    assert repr(getattr(planner, name)) == f"<class 'ncm_ryu.planner.{name}'>"


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
def test_results_name_the_graphs_own_nodes_and_leave_it_unchanged(kind):
    source, receiver, graph = (0, 0), frozenset("x"), kind()
    for middle in (1, "1", "", "a\nb"):
        graph.add_node(middle, label="same")
        nx.add_path(graph, [source, middle, receiver], cost=np.int64(2), delay=np.float32(1.5))
    before = copy.deepcopy(graph)
    (plan,) = planner.find_front(graph, source, [receiver]).plans
    assert (plan.link_cost, plan.delay_ms) == (16, 3)
    assert set(plan.paths[receiver]) == {((source, m, 0), (m, receiver, 0)) for m in (1, "1", "", "a\nb")}
    assert nx.utils.graphs_equal(graph, before)


def test_parallel_links_keep_their_keys_in_either_direction():
    graph = nx.MultiGraph([("a", "b", "fibre", {"cost": 5}), ("a", "b", "radio", {"cost": 1})])
    (plan,) = planner.find_front(graph, "b", ["a"], rate=1).plans
    assert planner.build_code(plan).vectors == {("b", "a", "radio"): (1,)}


def test_the_graph_may_bring_its_request():
    graph = nx.grid_2d_graph(2, 2)
    graph.graph.update(source=(0, 0), receivers=[(1, 1)], rate=1)
    assert [len(paths) for paths in planner.find_front(graph).plans[0].paths.values()] == [1]


def test_the_saved_plan_is_the_chosen_one(tmp_path):
    plan = planner.choose_plan(planner.find_front("3copy"), cost=0, coding=0)
    planner.save(plan, tmp_path / "p.json")
    saved = read_plan_file(tmp_path / "p.json")
    assert saved.plans[saved.chosen].delay_ms == plan.delay_ms == min(other.delay_ms for other in saved.plans)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"recievers": [2]}, TypeError, "recievers"),
        ({"source": "0"}, planner.BadInput, "did you mean 0"),
        ({"source": None}, planner.BadInput, "pass source and receivers"),
        ({"receivers": 2}, planner.BadInput, r"pass \[2\]"),
        ({"receivers": [[2]]}, planner.BadInput, "is not a node"),
        ({"receivers": []}, planner.BadInput, "no receivers"),
        ({"rate": 1.5}, planner.BadInput, "rate must be a whole number"),
        ({"rate": 0}, planner.BadInput, "at least 1"),
        ({"rate": 3}, planner.Infeasible, "can get rate 2"),
        ({"seed": None}, planner.BadInput, "seed must be a whole number"),
        ({"time_limit_s": 0}, planner.BadInput, "positive"),
        ({"network": {0: [2]}}, planner.BadInput, "a NetworkX graph"),
    ],
)
def test_a_wrong_argument_is_named(arguments, error, message):
    with pytest.raises(error, match=message):
        planner.find_front(**{"network": nx.cycle_graph(4), "source": 0, "receivers": [2]} | arguments)


def test_a_front_is_not_taken_for_a_plan():
    with pytest.raises(planner.BadInput, match="as choose_plan returns"):
        planner.plot(planner.find_front("fig1"))


def test_planning_imports_no_openflow_plotting_or_solver_library():
    script = "import sys, ncm_ryu.planner as p; p.find_front('fig1'); print(*sys.modules)"
    modules = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert not modules & {"os_ken", "mininet", "matplotlib", "ortools"}
