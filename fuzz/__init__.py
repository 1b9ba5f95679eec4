"""The relay's fuzzers (see CONTRIBUTING.md): `frames.c` for coded frames, and `control.py` for control messages."""
