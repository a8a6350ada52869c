"""What several tools have in common: the documentation of their keywords, and their defaults."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

Tool = TypeVar("Tool", bound=Callable[..., Any])
SHARED = """\
groups
    The conditions to use; all by default.
reference
    The group that the others are compared with; the first by default.
mask_obs
    The cells to use, such as one cell type: a boolean mask, or the name of a boolean column.
sample_key
    Column of ``obs`` with the donors. Cells are centred within donor, and later tests take the
    donor as their unit.
library_key
    Column of ``obs`` that tells a donor's samples apart, such as visits. Cells are centred within each, so that the
    differences between them do not count as spread between cells.
interaction
    A second column of ``obs`` with groups, such as genotype. The tests then ask whether the condition's effect differs
    between its levels. It may be a property of the donor, or vary within donors.
max_cells
    Use a seeded subsample of so many cells (of each cell type, in a scan), as even as can be over the groups and
    their donors.
depth_filter
    True keeps the cells whose total counts, and median count over detected genes, lie in the range
    that all groups share. ``(low, high)`` is a range of total counts.
depth_key
    Column of ``obs`` with each cell's total counts, for an object that no longer has all its genes.
    ``total_counts``, ``n_counts`` and ``nCount_RNA`` are found without it.
gene_symbols
    Column of ``var`` with the names that ``genes`` uses.
gene_aliases
    For renamed genes: HGNC's table, with its symbols, previous symbols and aliases, or a dict from other names
    to symbols. It is used where a name is not found and has one meaning.
exclude_genes
    Genes to leave out, though they still count toward depth: names, or ``"mitochondrial"``, ``"ribosomal"``,
    ``"haemoglobin"``, ``"nuclear-retained"``, ``"sex-chromosome"``, or ``"technical"`` for all five.
min_detection
    Share of cells in which a gene must be non-zero, in every group.
layer, use_raw
    The matrix to use in place of ``X``. Networks are fitted to this matrix. Unless ``layer`` is given, the tests
    :ref:`look for the counts <counts>` behind normalized values.
normalize
    ``"auto"`` decides from the values: counts are normalized by depth and logged, normalized values
    are logged, logged values are used as they are, and scaled values are refused. True always
    normalizes and logs, and False never does.
target_sum
    The depth to which counts are normalized; the kept cells' median by default.
regress_depth
    Regress each gene on log depth.
covariates
    Columns of ``obs`` to regress out. Numbers enter linearly, and labels as categories.
    Each donor's mean of one also enters the tests' model between donors.
scale
    Scale genes to unit variance. That erases most of the evidence on direction.
c0, edge_guard, max_parents, alpha, gamma, kappa
    See :class:`sc_eqvar.dag.Model`. A larger ``c0`` gives a sparser network.
regulators
    If given, only these genes may be parents.
forbidden_edges
    ``(source, target)`` pairs that may not be edges, or a table with such headers (or ``TF`` and ``target``).
rng
    Seed. The result is the same for any ``n_jobs``.
n_jobs
    Threads; all cores by default.
key_added
    Where in ``uns`` to store the result. Readers and plots take it as ``key``.
copy
    Return a copy with the result, and leave ``adata`` as it is."""


def with_shared_keywords(tool: Tool) -> Tool:
    taken, entries = inspect.signature(tool).parameters, re.split(r"\n(?=\w)", SHARED)
    shared = "\n".join(entry for entry in entries if re.split(r"\W", entry)[0] in taken)
    tool.__doc__ = inspect.cleandoc(tool.__doc__ or "").replace("{shared}", shared)
    return tool


def all_arguments(tool: Callable[..., Any], *args: Any, **kwargs: Any) -> dict[str, Any]:
    """Those that such a call of the tool would have, by name and with its defaults."""
    bound = inspect.signature(tool).bind(*args, **kwargs)
    bound.apply_defaults()
    return dict(bound.arguments)
