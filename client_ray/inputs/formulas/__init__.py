"""Priors and derived parameters that are kept as source text, and computed exactly."""
