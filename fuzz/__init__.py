"""Fuzzers for the relay: `frames.c` for coded frames, and `control.py` for control messages and their recipes."""
