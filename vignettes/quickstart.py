"""The total cost of all patients, from a simulated sample of 12 of 54 hospitals."""

import bigsframe as bf

edges, units, motifs = bf.datasets.hospitals()
big = edges.big(units, motifs, unit="hospital", motif="patient")
design = bf.svydesign(big, fpc=54)
result = bf.svyiwe("cost ~ 1", weights="pida", gamma=0.5, design=design)
print(result.summary())
