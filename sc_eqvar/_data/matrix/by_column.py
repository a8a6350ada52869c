"""Rows of a matrix that is stored by column, in one pass over it and in little memory."""

import pickle
import tempfile
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ..._types import Array

SLAB_VALUES, BAND_VALUES = 2**23, 2**22  # stored values in the columns, and in the rows, that are handled together
BYTES_IN_MEMORY = 2**27  # more than this goes to a temporary file


def bands_of(matrix: Any, rows: Array) -> Iterator[tuple[slice, sparse.csr_array]]:
    """Each slice of `rows`, with its values. Slabs of columns are cut into tiles, which are then joined by row."""
    indptr = matrix.indptr if sparse.issparse(matrix) else matrix.group["indptr"][:]
    column_cuts = np.unique([0, *np.flatnonzero(np.diff(indptr // SLAB_VALUES)), matrix.shape[1]]).tolist()
    height = max(1, BAND_VALUES * matrix.shape[0] // max(int(indptr[-1]), 1))
    bands = [slice(start, min(start + height, len(rows))) for start in range(0, len(rows), height)]
    offsets: list[list[int]] = [[] for _ in bands]  # [band, slab]: of each tile
    with tempfile.SpooledTemporaryFile(BYTES_IN_MEMORY) as tiles:
        for start, end in pairwise(column_cuts):
            slab = sparse.csc_array(matrix[:, start:end])
            slab = (slab if len(rows) == matrix.shape[0] else slab[rows]).tocsr()
            for band, own in zip(bands, offsets, strict=True):
                own.append(tiles.tell())
                _put(slab[band], tiles)
        for band, own in zip(bands, offsets, strict=True):
            yield band, sparse.hstack([_get(tiles, offset) for offset in own], format="csr")


def _put(tile: sparse.csr_array, tiles: Any) -> None:
    try:
        pickle.dump(tile, tiles, pickle.HIGHEST_PROTOCOL)
    except OSError as error:
        raise OSError(
            f"A large matrix that is stored by column is turned in a temporary file, which failed: {error}. Set "
            "TMPDIR to a folder with room for the matrix, or store it by row (CSR)."
        ) from error


def _get(tiles: Any, offset: int) -> sparse.csr_array:
    tiles.seek(offset)
    return pickle.load(tiles)
