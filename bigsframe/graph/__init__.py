"""From tables to a checked, integer-coded bipartite graph."""
