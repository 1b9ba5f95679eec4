"""Computes plans, and the rules and recipes that carry them out."""
