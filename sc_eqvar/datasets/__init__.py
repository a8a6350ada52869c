"""Example and simulated data. Nothing here is downloaded."""

from ._pbmc import pbmc_myeloid
from ._simulate import simulate_case_control

__all__ = ["pbmc_myeloid", "simulate_case_control"]
