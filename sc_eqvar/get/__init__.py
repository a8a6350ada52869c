"""Stored results as tables and graphs. They need only ``adata.uns``, so they work on a reloaded file."""

from ._comparison import cutoff_curve, modules, permutation_band, shared_edges
from ._diagnostics import cells, diagnostics, genes, notes, positions, traces
from ._differential import differential_edges, differential_genes, differential_summary, donor_weights
from ._edges import edge_probabilities, edge_stability, edges
from ._graphs import differential_graph, graph
from ._plans import study_plan
from ._programs import differential_programs, programs
from ._replication import replication
from ._scan import donor_scores, findings, pathway_scan
from ._states import cell_states, state_genes, state_links, state_scores

__all__ = [
    "cell_states",
    "cells",
    "cutoff_curve",
    "diagnostics",
    "differential_edges",
    "differential_genes",
    "differential_graph",
    "differential_programs",
    "differential_summary",
    "donor_scores",
    "donor_weights",
    "edge_probabilities",
    "edge_stability",
    "edges",
    "findings",
    "genes",
    "graph",
    "modules",
    "notes",
    "pathway_scan",
    "permutation_band",
    "positions",
    "programs",
    "replication",
    "shared_edges",
    "state_genes",
    "state_links",
    "state_scores",
    "study_plan",
    "traces",
]
