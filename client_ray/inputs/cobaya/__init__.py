"""Cobaya inputs, with the meaning that Cobaya gives them."""
