"""The network: activation, loss, training and prediction."""
