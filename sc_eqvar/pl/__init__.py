"""Plots. Each takes ``ax`` and ``show`` as scanpy's do, and returns its axes unless it shows them."""

from ._cell_states import cell_states
from ._cutoff_curve import cutoff_curve
from ._depth import depth
from ._differential_edges import differential_edges
from ._differential_genes import differential_genes
from ._differential_network import differential_network
from ._donor_scores import donor_scores
from ._edge import edge
from ._finding import finding
from ._heatmap import heatmap
from ._network import network, networks
from ._pathway_scan import pathway_scan
from ._positions import positions
from ._programs import programs
from ._replication import replication
from ._shared_edges import shared_edges
from ._state_scores import state_scores
from ._study_plan import study_plan
from ._traces import traces

__all__ = [
    "cell_states",
    "cutoff_curve",
    "depth",
    "differential_edges",
    "differential_genes",
    "differential_network",
    "donor_scores",
    "edge",
    "finding",
    "heatmap",
    "network",
    "networks",
    "pathway_scan",
    "positions",
    "programs",
    "replication",
    "shared_edges",
    "state_scores",
    "study_plan",
    "traces",
]
