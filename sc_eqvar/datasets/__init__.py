"""Gene sets, and example and simulated data. Nothing here is downloaded."""

from ._shipped import gene_sets, pbmc_myeloid
from ._simulate import simulate_case_control

__all__ = ["gene_sets", "pbmc_myeloid", "simulate_case_control"]
