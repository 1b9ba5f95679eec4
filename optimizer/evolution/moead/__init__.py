"""MOEA/D as one loop (`loop.py`) and the operators that plug into it."""
