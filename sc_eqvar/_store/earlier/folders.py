"""The command line's output folders of release 0.1, which kept no list of their files."""

from pathlib import Path

import anndata as ad
import h5py

from ..files import file_label


def files_of_format_1(folder: Path) -> list[str]:
    """They follow from the result that is stored there. Empty for any other folder."""
    try:
        with h5py.File(folder / "result.h5ad") as file:
            ((key, stored),) = file["uns"].items()
            has_matrix = "X" in file and file["X"].attrs.get("encoding-type") != "null"  # as anndata 0.12.0 has it
            if has_matrix or key not in ("eqvar_dag", "pathway_scan") or stored["format_version"][()] != 1:
                return []
            entry = ad.io.read_elem(stored)
    except (KeyError, OSError, TypeError, ValueError):
        return []
    is_networks, is_tested = key == "eqvar_dag", "differential_edges" in entry
    groups = entry["groups"] if is_networks else sorted(set(entry["table"]["group"]))
    labels = [file_label(number, name) for number, name in enumerate(groups)]
    compared = labels[1:] if is_networks else labels
    suffixes = [f"_{label}" for label in compared] if len(compared) != 1 else [""]
    if not is_networks:
        return ["result.h5ad", "report.html", "pathway_scan.csv", *(f"pathway_scan{suffix}.png" for suffix in suffixes)]
    stems = ["cutoff_curve", "shared_edges"] * bool(compared) + ["differential_edges"] * is_tested
    tables = ["edges", "cells", "genes", "diagnostics", *stems]
    tables += ["differential_genes", "differential_summary"] * is_tested + ["edge_stability"] * (
        "edge_stability" in entry
    )
    return [
        *("result.h5ad", "report.html", "depth.png", "traces.png"),
        *(f"{stem}.csv" for stem in tables),
        *(f"{stem}{suffix}.png" for stem in stems for suffix in suffixes),
        *(f"network_{label}.{kind}" for label in labels for kind in ("png", "graphml")),
    ]
