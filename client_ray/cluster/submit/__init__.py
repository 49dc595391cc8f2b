"""Finds a Ray, hands it a run, and follows that to its end."""
