"""Chooses the points at which the truth is evaluated."""
