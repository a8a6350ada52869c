"""Named sets of arguments."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

PAPER_SETTINGS: Mapping[str, Any] = MappingProxyType(
    {
        "c0": 3.0,
        "edge_guard": False,
        "min_detection": 0.5,
        "regress_depth": False,
        "proposal": "adjacent",
        "n_iter": 200_000,
        "burn_in": 100_000,
    }
)
