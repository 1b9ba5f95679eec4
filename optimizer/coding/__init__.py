"""Linear network codes for a plan, over GF(2) and GF(2^8)."""
