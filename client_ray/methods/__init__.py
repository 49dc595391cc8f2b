"""The ways to a surrogate: each is a design, a fit and a rule for new calls."""
