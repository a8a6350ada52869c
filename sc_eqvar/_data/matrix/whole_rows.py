"""A compact copy of cells with all their genes, so that the user's matrix is read only once."""

import tempfile
import threading
import weakref
from dataclasses import dataclass
from itertools import pairwise
from typing import IO

import numpy as np
from scipy import sparse

from ..._types import Array

BYTES_IN_MEMORY = 2**28  # a larger copy goes to a temporary file, all of it, since its tests need the memory


@dataclass(frozen=True)
class _Chunk:
    entry: np.dtype  # a column with its value
    content: memoryview | None  # None if it is in the file
    file_offset: int


class WholeRows:
    """Rows are taken by position, as from a CSR matrix. Those of one label lie together, and so come back quickly."""

    def __init__(self, n_columns: int, labels: Array) -> None:
        self.shape, self._labels = (len(labels), n_columns), labels
        self._chunks: list[_Chunk] = []
        # For each row: its chunk, and where its entries start and end there.
        self._chunk, self._start, self._end = np.zeros((3, len(labels)), np.int64)
        self._value_type: type = np.float32
        self._n_bytes = 0
        self._n_offered = 0  # the first chunks, which went to the file if it had room
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    def add(self, chunk: sparse.csr_array, part: slice) -> None:
        order = np.argsort(self._labels[part], kind="stable")
        chunk = chunk[order]
        if not chunk.data.all():
            chunk.eliminate_zeros()
        with np.errstate(invalid="ignore"):
            small = chunk.data.astype(np.uint16)  # which holds nearly all counts
        values = small if np.array_equal(small, chunk.data) else chunk.data
        column_type = np.uint16 if self.shape[1] <= 2**16 else np.int32
        entries = np.empty(chunk.nnz, [("column", column_type), ("value", values.dtype)])
        entries["column"], entries["value"] = chunk.indices, values
        rows = part.start + order
        self._chunk[rows], self._start[rows], self._end[rows] = len(self._chunks), chunk.indptr[:-1], chunk.indptr[1:]
        if values.dtype == np.float64:
            self._value_type = np.float64
        content = entries.view(np.uint8).data
        self._chunks.append(_Chunk(entries.dtype, content, 0))
        self._n_bytes += len(content)
        if self._n_bytes > BYTES_IN_MEMORY:
            self._chunks[self._n_offered :] = map(self._moved_to_file, self._chunks[self._n_offered :])
            self._n_offered = len(self._chunks)

    def __getitem__(self, positions: Array) -> sparse.csr_array:
        chunk, start, end = self._chunk[positions], self._start[positions], self._end[positions]
        indptr = np.append(0, np.cumsum(end - start))
        columns, values = np.empty(indptr[-1], np.int32), np.empty(indptr[-1], self._value_type)
        is_break = (chunk[1:] != chunk[:-1]) | (start[1:] != end[:-1])
        cuts = [0, *(np.flatnonzero(is_break) + 1).tolist(), len(positions)] if len(positions) else []
        for first, last in pairwise(cuts):
            entries = self._entries(self._chunks[chunk[first]], int(start[first]), int(end[last - 1]))
            place = slice(indptr[first], indptr[last])
            columns[place], values[place] = entries["column"], entries["value"]
        indptr = indptr.astype(np.int32) if indptr[-1] < 2**31 else indptr
        return sparse.csr_array((values, columns, indptr), shape=(len(positions), self.shape[1]))

    def _entries(self, chunk: _Chunk, start: int, end: int) -> Array:
        size = chunk.entry.itemsize
        if chunk.content is not None:
            return np.frombuffer(chunk.content[start * size : end * size], chunk.entry)
        assert self._file is not None
        with self._lock:
            self._file.seek(chunk.file_offset + start * size)
            return np.frombuffer(self._file.read((end - start) * size), chunk.entry)

    def _moved_to_file(self, chunk: _Chunk) -> _Chunk:
        """If there is no room, it stays in memory."""
        assert chunk.content is not None
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115  (it lives as long as these rows)
                weakref.finalize(self, self._file.close)
            offset = self._file.tell()
            is_written = self._file.write(chunk.content) == len(chunk.content)
        except OSError:
            return chunk
        return _Chunk(chunk.entry, None, offset) if is_written else chunk
