"""Chains of a surrogate's posterior, and the measures of how two differ."""
