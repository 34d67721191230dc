"""Formulas and conditions: code that users write about their tables."""
