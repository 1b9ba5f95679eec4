"""The parts of `benchmarks/chaos.py`: one series of events and one set of checks, on two kinds of network."""
