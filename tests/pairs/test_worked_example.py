"""The example in the docstring of bigsframe.pairs."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from bigsframe.pairs import blocks, expansion
from bigsframe.pairs.kernel import MISSED, Kernel
from bigsframe.pairs.sums import PairSum

VALUES = np.array([[1.0], [2.0], [3.0]])
KERNEL = Kernel(
    sets=csr_array(MISSED * np.array([[1, 1, 0, 0], [1, 1, 1, 0], [0, 0, 1, 1]])),
    drawn=None,
    classes=np.zeros(3, int),
    reach=csr_array(np.ones((1, 1))),
    atom_type=np.zeros(4, int),
    diagonal=np.array([5.0, 10.0, 5.0]),
    coefficient=lambda left, right, overlap: np.ones(len(left)) + overlap.shared**2,
)


@pytest.mark.parametrize("expand", [True, False])
def test_both_ways_give_the_written_out_sum(expand):
    assert PairSum(KERNEL, csr_array(np.eye(3)), expand)(VALUES).item() == 140


def test_the_steps_of_the_expansion():
    levels = list(expansion.levels(KERNEL, np.ones(3, bool)))
    assert [level(VALUES).item() for level in levels] == [9 + 9 + 25, 18]
    assert (1 + sum(level.own for level in levels)).tolist() == [5, 6, 2]


def test_the_steps_of_the_blocks():
    ((_, gains),) = blocks.overlap_blocks(KERNEL, np.arange(3), np.ones(3))
    assert gains.toarray().tolist() == [[0, 4, 0], [0, 0, 1], [0, 0, 0]]
