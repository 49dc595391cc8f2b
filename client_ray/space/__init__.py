"""Parameters, priors and formulas: all that needs no likelihood."""
