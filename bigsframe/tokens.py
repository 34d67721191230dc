"""Tokens, by which a sample or a step is known again after a copy or a pickle."""

from __future__ import annotations

import hashlib
import os
from typing import cast

import numpy as np
import scipy

from bigsframe.arrays import Sparse

_LENGTH = 16  # bytes


def new_token() -> bytes:
    """For something that is declared now, and is the same as nothing else."""
    return os.urandom(_LENGTH)


def token_of(*contents: object) -> bytes:
    """For something that is known by its contents: arrays, text and other tokens."""
    digest = hashlib.blake2b(digest_size=_LENGTH)
    for content in contents:
        if scipy.sparse.issparse(content):
            rows = cast(Sparse, content).tocsr()
            content = token_of(rows.shape, rows.indptr, rows.indices, rows.data)
        elif isinstance(content, np.ndarray):
            digest.update(np.ascontiguousarray(content).data if content.size else b"")
            content = content.shape
        digest.update(repr(content).encode())
    return digest.digest()
