"""Adjustments. Each maps weights to weights, and says how that changes influence values."""
