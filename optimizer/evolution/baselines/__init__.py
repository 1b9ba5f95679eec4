"""The algorithms that the paper compares MOEA/D-PBIL with (section 5.6)."""
