"""Finds multicast plans for a request, and builds their linear codes. Start reading at `search.py`."""
