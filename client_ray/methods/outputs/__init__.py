"""The network is fitted to the real likelihood, run on a model of the theory code's outputs."""
