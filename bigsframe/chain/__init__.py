"""The chain of a design: its first sample, and a point after each step.

Weights go forward along it. Influence values and domains go back, and each random point adds its
part of the variance on the way.
"""
