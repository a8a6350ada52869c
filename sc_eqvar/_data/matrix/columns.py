"""Some columns of sparse rows: their values, or their sums over the cells of each label."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from ..._runtime.jit import kernel
from ..._types import Array


def picked_columns(chunk: sparse.csr_array, columns: Array) -> sparse.csr_array:
    """As `chunk[:, columns]` without stored zeros, in a third of the time. No column may be repeated."""
    slots, data = np.full(chunk.shape[1], -1, np.int32), chunk.data
    slots[columns] = np.arange(len(columns))
    data = data if data.dtype.kind == "f" else data.astype(np.float32)
    room = min(chunk.nnz, chunk.shape[0] * len(columns)) + 1
    values, indices, indptr = (
        np.empty(room, data.dtype),
        np.empty(room, np.int32),
        np.zeros(len(chunk.indptr), np.int32),
    )
    stored = chunk.indices.astype(np.int32, copy=False), chunk.indptr.astype(np.int64)
    pick_columns(data, *stored, slots, values, indices, indptr[1:])
    return sparse.csr_array((values[: indptr[-1]], indices[: indptr[-1]], indptr), shape=(chunk.shape[0], len(columns)))


class ColumnPicker:
    """Grows its arrays in place: stacking the chunks at the end would hold them twice."""

    def __init__(self, columns: Array, n_rows: int) -> None:
        self._wanted, self._indptr = columns, np.zeros(n_rows + 1, np.int64)
        self._values: Array = np.empty(0, np.uint16)  # which holds nearly all counts, and is widened for anything else
        self._columns = np.empty(0, np.int32)

    def add(self, chunk: sparse.csr_array, part: slice) -> None:
        picked, start = picked_columns(chunk, self._wanted), self._indptr[part.start]
        with np.errstate(invalid="ignore"):
            if not np.array_equal(picked.data.astype(self._values.dtype), picked.data):
                self._values = self._values.astype(chunk.dtype)
        for kept, new in ((self._values, picked.data), (self._columns, picked.indices)):
            kept.resize(start + picked.nnz, refcheck=False)
            kept[start:] = new
        self._indptr[1:][part] = start + picked.indptr[1:]

    def matrix(self) -> sparse.csr_array:
        indptr = self._indptr.astype(np.int32) if self._indptr[-1] < 2**31 else self._indptr
        return sparse.csr_array((self._values, self._columns, indptr), shape=(len(indptr) - 1, len(self._wanted)))


def compiled_parts(chunk: sparse.csr_array) -> tuple[Array, Array, Array]:
    """A chunk's values, columns and row bounds, in the few types that kernels are compiled for."""
    values = chunk.data if chunk.data.dtype.kind == "f" else chunk.data.astype(np.float32)
    return values, chunk.indices.astype(np.int32, copy=False).view(np.uint32), chunk.indptr.astype(np.uint64)


class Tally:
    """Of the values in some columns, or if `detection` of the cells in which they are not zero."""

    def __init__(self, n_labels: int, columns: Array, n_columns: int, *, detection: bool = False) -> None:
        # All other columns share a spare place after the last, which spares a branch that cannot be predicted.
        self._slots, self._detection = np.full(n_columns, len(columns), np.uint32), detection
        self._slots[columns] = np.arange(len(columns))
        self._sums = np.zeros((n_labels, len(columns) + 1))

    def add(self, chunk: sparse.csr_array, labels: Array) -> None:
        """The chunk stores no zero. A row with a negative label is passed over."""
        _add_rows(*compiled_parts(chunk), self._slots, labels.astype(np.int64), self._detection, self._sums)

    @property
    def sums(self) -> Array:
        """[label, column]"""
        return self._sums[:, :-1]


@kernel
def _add_rows(
    values: Array, columns: Array, indptr: Array, slots: Array, labels: Array, detection: bool, sums: Array
) -> None:
    for row in range(len(labels)):
        if labels[row] >= 0:
            of_label = sums[labels[row]]
            for entry in range(indptr[row], indptr[row + 1]):
                of_label[slots[columns[entry]]] += 1.0 if detection else values[entry]


@kernel
def pick_columns(
    data: Array, indices: Array, indptr: Array, slots: Array, values: Array, columns: Array, ends: Array
) -> None:
    """Copy the non-zero entries whose column has a slot. `values` and `columns` have one spare entry."""
    size = 0
    for index in range(len(ends)):
        for entry in range(np.uint64(indptr[index]), np.uint64(indptr[index + 1])):
            slot = slots[np.uint32(indices[entry])]
            # Writing always and advancing sometimes avoids a branch that cannot be predicted.
            values[np.uint64(size)], columns[np.uint64(size)] = data[entry], slot
            size += (slot >= 0) & (data[entry] != 0)
        ends[index] = size


def membership(sets: Sequence[Array], n_columns: int) -> sparse.csr_array:
    """[set, column]: 1 where the set holds it."""
    bounds, columns = np.cumsum([0, *map(len, sets)]), np.concatenate([np.empty(0, int), *sets])
    return sparse.csr_array((np.ones(len(columns)), columns, bounds), (len(sets), n_columns))


def signed_membership(sets: Sequence[Mapping[int, int]], n_columns: int) -> sparse.csr_array:
    """[set, column]: the sign that the set gives it."""
    members = membership([np.array(list(signs), int) for signs in sets], n_columns)
    members.data[:] = [sign for signs in sets for sign in signs.values()]
    return members
