"""Exact sums over pairs of sets, with no matrix of all the pairs."""
