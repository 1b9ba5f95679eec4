"""Finds the whole Pareto front with the CP-SAT solver, and proves it complete."""

from optimizer.exact.enumeration import exact_front, prove_front

__all__ = ["exact_front", "prove_front"]
