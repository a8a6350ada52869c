"""Tools: each prepares the data, computes, and stores its result in ``adata.uns``."""

from ._cell_states import cell_states
from ._compare_networks import compare_networks
from ._differential_edges import differential_edges
from ._edge_stability import edge_stability
from ._eqvar_dag import eqvar_dag
from ._pathway_networks import pathway_networks
from ._pathway_scan import pathway_scan
from ._replicate import replicate

__all__ = [
    "cell_states",
    "compare_networks",
    "differential_edges",
    "edge_stability",
    "eqvar_dag",
    "pathway_networks",
    "pathway_scan",
    "replicate",
]
