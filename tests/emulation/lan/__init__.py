"""Ordinary programs on a stock Mininet network. This is a package so that its tests can share one network."""
