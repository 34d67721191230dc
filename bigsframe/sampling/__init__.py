"""Sampling schemes: probabilities, the variance of a total over units, and drawing."""
