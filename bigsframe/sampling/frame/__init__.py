"""The frame's strata and clusters, and how many of each there are and were taken."""
