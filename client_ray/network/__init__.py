"""The surrogate: its mathematics, its training, and what is stored of it."""
