"""Designs: a graph, how it was sampled, and any domain or adjustment."""
