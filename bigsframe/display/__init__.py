"""Summaries and plots, drawn from plain DataFrames."""
