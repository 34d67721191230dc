"""Exact sums over pairs of sets, with no matrix of all the pairs.

A worked example. Three motifs have the ancestors a = {0, 1}, b = {0, 1, 2} and c = {2, 3}, and the
values 1, 2 and 3. A real coefficient is a covariance; to keep the arithmetic short, let it be
1 + s² for a pair that shares s ancestors: 1, 2, 5, 10. Written out, the sum over ordered pairs is

    aa + bb + cc + 2 (ab + bc + ac) = 5 + 40 + 45 + 2 (10 + 12 + 3) = 140.

``sums.PairSum`` first takes every pair as disjoint, from the total alone: 1 × (1 + 2 + 3)² = 36.
It then adds what overlap changes, in one of two ways.

``blocks`` visits the pairs that overlap. ab gains 5 - 1 and bc gains 2 - 1, which adds
2 (4 × 2 + 1 × 6) = 28. Each motif with itself adds 4 × 1 + 9 × 4 + 4 × 9 = 76. In all, 140.

``expansion`` visits the subsets that several motifs hold. One shared ancestor is worth 2 - 1 = 1,
and two are worth a further 5 - 2 × 2 + 1 = 2. Each worth multiplies the holders' squared total:

    subset    held by   worth   adds
    {0}       a, b      1       1 × (1 + 2)² = 9
    {1}       a, b      1       9
    {2}       b, c      1       1 × (2 + 3)² = 25
    {0, 1}    a, b      2       18

That is 61. So far a, b and c have been paired with themselves at 5, 6 and 2, in place of 5, 10 and
5, which leaves 0 + 4 × 4 + 3 × 9 = 43. In all, 140 again. Had a million motifs held {0}, it would
still be one row.
"""
