"""The network is fitted to the true log-likelihoods themselves."""
