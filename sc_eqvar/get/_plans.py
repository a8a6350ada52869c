"""What a larger study could show."""

import pandas as pd
from anndata import AnnData

from .._arguments.checks import check_number
from .._findings.planning import LINK_CHANGE, RESOURCES, SET_CHANGE, Pilot
from .._store.records import Networks, Scan
from .._store.uns import NETWORKS_KEY, SCAN_KEY, has, load


def study_plan(
    adata: AnnData,
    change: float | None = None,
    *,
    donors: float = 1,
    cells: float = 1,
    depth: float = 1,
    key: str | None = None,
) -> pd.DataFrame:
    """What limits a result, and how much more it would take, with your own data as the pilot. See :doc:`/planning`.

    Parameters
    ----------
    change
        How far genes rise and fall together, as a share of their expression. For a scan it is what a set's genes do
        in one group alone (0.2 by default), or what they add over two standard deviations of a trait. For networks it
        is what the two genes of a link do (0.5).
    donors, cells, depth
        A study to forecast: so many times the donors, the cells of each donor, and the counts of each cell.
    key
        A scan, or a result of :func:`sc_eqvar.tl.eqvar_dag`. By default the scan, if it has what a plan needs.

    Returns
    -------
    A row for each ``gene_set``, ``split`` and ``group`` of a scan that has enough counts, or for each ``group`` of
    the networks, with:

    ``detectable``
        The smallest change that the forecast study would show four times in five. For a scan that is at an unadjusted
        ``pval_wiring`` of 0.05.
    ``limited_by``
        ``"donors"``, ``"cells"`` or ``"depth"``: the main source of noise in the present study.
    ``donors_needed``, ``cells_needed``, ``depth_needed``
        How many times as much of that alone would show ``change``. It is 1 where the present study would, infinite
        where no amount would, and for donors NaN where there are none.
    """
    for name, value in {"donors": donors, "cells": cells, "depth": depth}.items():
        check_number(name, value, 0, above=True)
    rows, pilot, change = pilot_of(adata, change, key)
    if donors != 1 and not pilot.has_donors.all():
        raise ValueError(
            "This result has no donors, so it cannot say what more of them would show. Compute it with `sample_key`, "
            "or forecast for more `cells`."
        )
    needed = {f"{name}_needed": pilot.needed(name, change) for name in RESOURCES}
    return rows.assign(detectable=pilot.detectable(donors, cells, depth), limited_by=pilot.limited_by, **needed)


def pilot_of(adata: AnnData, change: float | None, key: str | None) -> tuple[pd.DataFrame, Pilot, float]:
    """With what names its rows, and the change to plan for."""
    if change is not None:
        check_number("change", change, 0, above=True)
    if key is None:
        has_pilot = has(adata, SCAN_KEY, Scan) and not load(adata, SCAN_KEY, Scan).pilot.empty
        key = NETWORKS_KEY if has(adata, NETWORKS_KEY, Networks) and not has_pilot else SCAN_KEY
    if has(adata, key, Networks):
        networks = load(adata, key, Networks)
        return pd.DataFrame({"group": networks.groups}), Pilot.of_networks(networks), change or LINK_CHANGE
    scan = load(adata, key, Scan)
    if scan.pilot.empty:
        raise ValueError(
            "This scan holds no pilot for a plan. That takes a scan by release 0.3 or later, on counts of all genes, "
            "with `n_states` and `test` at their defaults."
        )
    return scan.pilot[["gene_set", "split", "group"]].astype(object), Pilot.of_scan(scan), change or SET_CHANGE
