def log_likelihood(x, y):
    return -0.5 * (x**2 + (y - x) ** 2)


BOUNDS = {"x": (-5, 5), "y": (-7, 7)}
