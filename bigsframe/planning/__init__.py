"""Choosing an estimator and a sample size."""
