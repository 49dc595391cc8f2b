"""Ways to get from the true evaluations to a surrogate. They run in the Driver."""
