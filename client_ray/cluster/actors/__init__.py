"""The Driver, the Evaluators and the Trainer."""
