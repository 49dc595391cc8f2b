"""Profiles, evidence and comparisons, all on the surrogate."""
