"""The true likelihood: its budget, and what it has returned."""
