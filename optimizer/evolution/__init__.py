"""The evolutionary searches: MOEA/D-PBIL, its local improvement, and the paper's baselines."""
