"""Worked examples from the literature, and simulated surveys."""

from bigsframe.datasets.published import five_cells, four_units, paper_example, wolverines
from bigsframe.datasets.simulated import hospitals, simulation_graph

__all__ = [
    "five_cells",
    "four_units",
    "hospitals",
    "paper_example",
    "simulation_graph",
    "wolverines",
]
