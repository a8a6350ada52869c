"""Real cells in which one known thing is done to one gene set, and what the findings then say.

Each donor's cells are dealt to the groups "a" and "b". Each design takes the counts of the set in all cells.
"""

from collections.abc import Callable

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

import sc_eqvar as eq
from tests.trials.wiring import scanned


def halved(counts: np.ndarray, obs: pd.DataFrame, random: np.random.Generator) -> np.ndarray:
    """In all cases."""
    return random.binomial(counts, np.where(obs["is_case"], 0.5, 1)[:, None])


def doubled_in_some(counts: np.ndarray, obs: pd.DataFrame, random: np.random.Generator) -> np.ndarray:
    """In 30% of the cases' cells, against all other cells."""
    return random.binomial(counts, np.where(obs["is_case"] & (random.random(len(obs)) < 0.3), 1, 0.5)[:, None])


def added(counts: np.ndarray, obs: pd.DataFrame, random: np.random.Generator) -> np.ndarray:
    """Every case gains as many new transcripts as the average cell has, whatever its state."""
    return counts + random.poisson(np.outer(obs["depth"] * obs["is_case"], counts.sum(axis=0) / obs["depth"].sum()))


def uncoupled(counts: np.ndarray, obs: pd.DataFrame, random: np.random.Generator) -> np.ndarray:
    """In cases, each gene is shuffled among ten cells of one donor and of like depth."""
    counts, cases = counts.copy(), obs.assign(rest=obs["depth"] - counts.sum(axis=1))[obs["is_case"]]
    for _, of_donor in cases.sort_values("rest").groupby("donor", observed=True):
        for cells in np.array_split(of_donor.index.to_numpy(), max(len(of_donor) // 10, 1)):
            counts[cells] = random.permuted(counts[cells], axis=0)
    return counts


def planted(seed: int, cells: ad.AnnData, genes: list[str], design: Callable, share: float = 0.5) -> ad.AnnData:
    """`share` of each donor's cells are cases."""
    random, obs = np.random.default_rng(seed), cells.obs[["donor"]].reset_index(drop=True)
    is_case = pd.Series(random.random(len(obs))).groupby(obs["donor"], observed=True).rank(pct=True) <= share
    counts, columns = cells.X.toarray().astype(np.int32), cells.var_names.isin(genes)
    counts[:, columns] = design(counts[:, columns], obs.assign(is_case=is_case, depth=counts.sum(axis=1)), random)
    obs = cells.obs[["donor"]].assign(condition=np.where(is_case, "b", "a"))
    if "total_counts" in cells.obs:  # of genes that the matrix lacks too
        obs["total_counts"] = cells.obs["total_counts"] + counts.sum(axis=1) - np.ravel(cells.X.sum(axis=1))
    return ad.AnnData(sparse.csr_matrix(counts, dtype=np.float32), obs, cells.var)


def findings_for(
    seed: int, cells: ad.AnnData, sets: dict, name: str, design: Callable, share: float = 0.5
) -> pd.DataFrame:
    scanned(adata := planted(seed, cells, sets[name], design, share), sets, rng=seed)
    return eq.get.findings(adata)


def outcome(seed: int, cells: ad.AnnData, sets: dict, name: str, design: Callable, share: float = 0.5) -> list[bool]:
    """Whether the findings are right, and whether there is one of level, of state and of wiring."""
    findings = findings_for(seed, cells, sets, name, design, share)
    level, state, wiring = (findings[findings["kind"] == kind] for kind in ("level", "state", "wiring"))
    if design is uncoupled:
        is_right = wiring["direction"][wiring["name"] == name].isin(["looser", "less together"]).any()
    else:
        is_right = level["name"].tolist() == [name] and wiring.empty
    return [is_right, len(level) > 0, len(state) > 0, len(wiring) > 0]


def null_findings(seed: int, adata: ad.AnnData, sets: dict, deals_donors: bool) -> list[int]:
    """Cells or donors of all types are dealt at random.

    The numbers of findings: of level, state, wiring, and checks.
    """
    adata, random, donor = adata.copy(), np.random.default_rng(seed), adata.obs["donor"]
    is_case = (
        donor.isin(random.permutation(sorted(set(donor)))[::2]) if deals_donors else random.random(len(donor)) < 0.5
    )
    adata.obs["condition"] = np.where(is_case, "b", "a")
    scanned(adata, sets, splitby="cell_type", rng=seed)
    kinds = eq.get.findings(adata).pipe(lambda findings: findings["kind"].mask(findings["is_check"], "check"))
    return [int(np.sum(kinds == kind)) for kind in ("level", "state", "wiring", "check")]
