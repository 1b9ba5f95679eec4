import numpy as np
import pytest

from optimizer.evolution.moead.initialization import kim, pbi, xing
from optimizer.evolution.moead.population import Individual, Population, tchebycheff, weight_vectors
from optimizer.evolution.moead.published import MoeadPbil
from optimizer.evolution.moead.replacement import pspu, replace_neighbours
from optimizer.evolution.moead.reproduction import HR, mutate
from optimizer.evolution.problem import INFEASIBLE, Limit, Problem
from optimizer.evolution.registry import ABLATIONS
from optimizer.model.evaluator import Evaluator
from optimizer.model.indexed import index_network
from topologies import load_network


@pytest.fixture
def problem():
    network = load_network("7copy")
    return Problem(Evaluator(index_network(network, network.request)))


def at(*point):
    return Individual(np.zeros(0, dtype=bool), point)


class Constant:
    def __init__(self, result):
        self.result = result

    def offspring(self, population, subproblem, generation):
        return self.result


def test_weight_vectors_are_distinct_sum_to_one_and_include_the_corners():
    weights = weight_vectors(100)
    assert len(np.unique(weights, axis=0)) == 100
    assert weights.sum(axis=1) == pytest.approx(1)
    assert list(weights.max(axis=0)) == [1, 1, 1]


def test_tchebycheff_is_the_largest_weighted_distance_from_the_ideal():
    assert tchebycheff(np.array([10, 4, 9]), np.array([0.25, 0.5, 0.25]), np.array([8, 1, 5])) == 1.5


def test_pspu_replaces_only_the_neighbour_that_gains_most():
    population = Population([at(5, 5, 5), at(9, 9, 9), at(1, 1, 1)], 3)
    pspu(population, 0, at(2, 2, 2))
    assert [member.point[0] for member in population.members] == [5, 2, 1]
    assert list(population.points[:, 0]) == [5, 2, 1]


def test_pspu_discards_an_offspring_that_only_ties():
    members = [at(1, 1, 1) for _ in range(3)]
    population = Population(members, 3)
    pspu(population, 0, at(1, 1, 1))
    assert all(now is before for now, before in zip(population.members, members, strict=True))


def test_pbi_gives_distinct_feasible_members_near_p_init(problem, rng):
    members = pbi(problem, rng, 100)
    assert all(problem.evaluate(member.genes) == member.point for member in members)
    assert len({member.genes.tobytes() for member in members}) == 100
    assert np.mean([member.genes for member in members]) == pytest.approx(0.9, abs=0.02)


def test_pbi_ends_with_a_feasible_population_when_no_sample_is_feasible(problem, rng):
    members = pbi(problem, rng, 20, 0.0)
    assert len(members) == 20
    assert all(problem.evaluate(member.genes) == member.point for member in members)
    assert len({member.genes.tobytes() for member in members}) > 1


def test_mutation_flips_one_gene_on_average(rng):
    assert np.mean([mutate(np.zeros(50, dtype=bool), rng).sum() for _ in range(2000)]) == pytest.approx(1, 0.1)


@pytest.mark.parametrize(("generation", "share"), [(1, 0.035), (100, 0.5), (200, 0.965)])
def test_hr_moves_from_the_genetic_operators_to_pbil(rng, generation, share):
    hybrid = HR(Constant("genetic"), Constant("pbil"), rng, 200, 11)
    origins = [hybrid.offspring(None, 0, generation) for _ in range(4000)]
    assert origins.count("pbil") / 4000 == pytest.approx(share, abs=0.02)


def test_hr_falls_back_on_the_genetic_operators(rng):
    hybrid = HR(Constant("genetic"), Constant(None), rng, 200, 11)
    assert {hybrid.offspring(None, 0, 200) for _ in range(50)} == {"genetic"}


def test_pbil_gives_up_after_theta_samples(problem, rng):
    pbil = MoeadPbil(attempts=7).reproduction(problem, rng).pbil
    pbil.vectors[:] = 0
    assert pbil.offspring(None, 0, 1) is None
    assert problem.evaluator.evaluations == 7


@pytest.mark.parametrize(("generation", "step"), [(1, 0.005), (200, 0.05)])
def test_each_pv_learns_from_its_own_subproblem_at_a_rising_rate(problem, rng, generation, step):
    population = Population(pbi(problem, rng, 100), 20)
    pbil = MoeadPbil(pv_mutation_rate=0).reproduction(problem, rng).pbil
    pbil.learn(population, 3, generation)
    assert pbil.vectors[3] == pytest.approx(np.where(population.members[3].genes, 0.5 + step, 0.5 - step))
    assert (np.delete(pbil.vectors, 3, axis=0) == 0.5).all()


def test_pv_mutation_shifts_either_way_by_sigma(problem, rng):
    population = Population(pbi(problem, rng, 100), 20)
    settings = MoeadPbil(first_learning_rate=0, pv_mutation_rate=1, pv_shift=0.2)
    pbil = settings.reproduction(problem, rng).pbil
    pbil.learn(population, 0, 1)
    assert set(pbil.vectors[0].round(9)) == {0.4, 0.6}


def test_evolution_improves_every_objective_on_the_first_population(problem, rng):
    MoeadPbil()(problem, rng)
    first = [find.point for find in problem.finds if not find.effort.generations]
    assert (np.min([find.point for find in problem.finds], axis=0) < np.min(first, axis=0)).all()


def test_the_original_rule_replaces_every_neighbour_that_is_no_better():
    population = Population([at(5, 5, 5), at(2, 2, 2), at(1, 1, 1)], 3)
    replace_neighbours(population, 0, offspring := at(2, 2, 2))
    assert [member is offspring for member in population.members] == [True, True, False]


def test_kims_population_is_all_ones_among_mostly_infeasible_random_ones(problem, rng):
    first, *others = kim(problem, rng, 100)
    assert (first.genes.all(), first.point) == (True, problem.evaluate(first.genes))
    assert np.mean([member.genes for member in others]) == pytest.approx(0.5, abs=0.03)
    assert sum(member.point[0] == INFEASIBLE for member in others) > 90


def test_xings_population_is_feasible_and_each_member_one_bit_from_an_earlier_one(problem, rng):
    members = xing(problem, rng, 100)
    genes = np.array([member.genes for member in members])
    assert (len(members), genes[0].all()) == (100, True)
    assert all(problem.evaluate(member.genes) == member.point for member in members)
    assert {(genes[:number] != genes[number]).sum(axis=1).min() for number in range(1, 100)} == {1}


def test_only_the_variant_with_hr_evaluates_more_than_once_for_an_offspring(problem, rng):
    def after_the_first_population(name):
        first, run = Problem(problem.evaluator), Problem(problem.evaluator, [limit := Limit("generations", 10)])
        ABLATIONS[name].initialization(first, np.random.default_rng(0), 100)
        ABLATIONS[name](run, np.random.default_rng(0))
        return run.result(limit)[1].evaluations - first.result(limit)[1].evaluations

    assert [after_the_first_population(name) for name in ("a1", "a2", "a3", "a4")] == [1000] * 4
    assert after_the_first_population("a5") > 1500
