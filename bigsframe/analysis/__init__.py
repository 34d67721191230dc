"""Designs, and the statistics that are estimated from them."""
