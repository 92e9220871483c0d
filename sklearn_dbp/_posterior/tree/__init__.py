"""Bayesian context trees, and the smoothing of their predictions."""
