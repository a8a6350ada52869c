"""Stored results as tables and graphs. They need only ``adata.uns``, so they work on a reloaded file."""

from ._comparison import cutoff_curve, permutation_band, shared_edges
from ._diagnostics import cells, diagnostics, genes, notes, positions, traces
from ._differential import differential_edges, differential_genes, differential_summary, donor_weights
from ._edges import edge_probabilities, edge_stability, edges
from ._graphs import differential_graph, graph
from ._programs import differential_programs, programs
from ._scan import pathway_scan

__all__ = [
    "cells",
    "cutoff_curve",
    "diagnostics",
    "differential_edges",
    "differential_genes",
    "differential_graph",
    "differential_programs",
    "differential_summary",
    "donor_weights",
    "edge_probabilities",
    "edge_stability",
    "edges",
    "genes",
    "graph",
    "notes",
    "pathway_scan",
    "permutation_band",
    "positions",
    "programs",
    "shared_edges",
    "traces",
]
