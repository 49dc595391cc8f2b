"""MontePython inputs, evaluated by the user's own MontePython."""
