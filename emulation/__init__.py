"""The Mininet testbed. The `run_*.py` scripts are its entry points."""
