"""A scan's findings in a second cohort.

A level is tested on the same genes. A state is carried over by its genes' weights. Wiring is tested on the same set,
beyond the second cohort's own states, in the direction of the part of the test that showed it.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._arguments.checks import from_arguments, resolve_jobs
from .._compare.comparison import Comparison
from .._compare.contrast import Contrast, note_limits
from .._compare.evaluate import NETWORK_PART
from .._compare.level import Levels
from .._compare.network_test import LOOSER, TIGHTER
from .._compare.state_changes import UnitStates
from .._data.genes.names import GeneIndex
from .._data.genes.priors import Priors
from .._data.matrix.columns import signed_membership
from .._data.matrix.values import COUNTS, FRACTIONAL
from .._data.obs.cells import ALL_CELLS
from .._data.options import Options
from .._data.scores import ScoreResiduals
from .._findings.finding import LEVEL, STATE, WIRING, genes_in
from .._findings.findings import findings_of
from .._findings.of_wiring import tested_for_wiring
from .._findings.phrases import crossing_of
from .._messages import Notes, progress_bar
from .._runtime.threads import Job, Monitor
from .._scan.cell_types import CellType, CellTypes
from .._scan.rounds import Rounds
from .._scan.table import OK, tables_of
from .._scan.tasks import NETWORK, NO_PAIRS, ScanSettings, run_task
from .._states.learning import LEAST_DETECTION, StateLearner
from .._states.scoring import States, score_cells
from .._store.records import CellStates, Scan
from .._types import Array
from ..dag import Model
from .cohort import Cohort
from .table import Claim

# A set needs this share of its genes in the second cohort, or so many. A state needs that share of its squared
# loadings.
LEAST_SHARED, MANY_GENES, LEAST_STATE = 0.5, 15, 1 / 3
MEASURES = {
    "level": "log2 fold change",
    "spread": "log2 ratio of spreads",
    "mean": "shift, in standard deviations",
    "wiring": "change in coupling",
    "together": "shared fluctuation",
    "response": "change in response",
}


def finding_claims(result: CellStates, cohort: Cohort, defaults: Mapping[str, Any], notes: Notes) -> list[Claim]:
    """`defaults` are those of `tl.pathway_scan`. Checks on the data are not tested."""
    claims, params = _claims(result), result.params
    reference = (result.table if isinstance(result, Scan) else result.states)["reference"].iloc[0] if claims else ""
    for claim in claims:
        crossing = crossing_of(params, claim["group"])
        reasons = [cohort.lacks("splitby", [claim["split"]])] * (claim["split"] != ALL_CELLS)
        claim["condition"] = crossing.condition if crossing else claim["group"]
        if not params.get("trait"):
            reasons.append(cohort.lacks("groupby", [reference, claim["condition"]]))
        reasons += [cohort.lacks("interaction", list(crossing[3:]))] if crossing else []
        if any(reasons):
            claim["reason"] = next(filter(None, reasons))
    if testable := [claim for claim in claims if "reason" not in claim]:
        SecondScan(result, cohort, testable, reference, defaults, notes).run()
    return claims


def _claims(result: CellStates) -> list[Claim]:
    """With the `genes` and the `score` that each is tested on."""
    if isinstance(result, Scan):
        found = findings_of(result).query("not is_check")
    else:
        found = result.states[result.states["pval_adj"] <= result.params["fdr"]]
        found = found.assign(kind=STATE, name=found["state"], direction="")
    claims = found[["kind", "name", "split", "group", "direction"]].to_dict("records")
    for claim in claims:
        if claim["kind"] == STATE:
            row = _row(result.states, claim, "state")
            is_mean = claim["direction"] in ("higher", "lower")
            claim |= {"score": "mean" if is_mean else "spread", "number": int(row["number"])}
            claim["effect"] = _state_columns(row, claim["score"])["other_effect"]
            if result.state_weights.empty:
                claim["reason"] = "The result is from before states' weights were stored. Run the scan again."
            continue
        assert isinstance(result, Scan)
        members = result.members[result.members["gene_set"] == claim["name"]]
        if claim["kind"] == LEVEL:
            row = _row(result.levels, claim, "name")
            genes = members["gene"] if len(members) else genes_in(row["genes"])
            claim |= {"score": "level", "effect": row["level_change"], "left_out": genes_in(row["left_out"])}
        else:
            row, genes = _row(result.table, claim, "gene_set"), members["gene"]
            claim["score"] = {NETWORK_PART: "wiring", "": "wiring"}.get(row["wiring_test"], row["wiring_test"])
            claim["effect"] = row[f"{claim['score']}_effect"]
            claim["is_directed"] = claim["score"] != "wiring" or row["wiring_change"] in (TIGHTER, LOOSER)
            claim["is_directed"] &= bool(np.isfinite(claim["effect"]))
        claim["genes"], claim["repressed"] = list(genes), set(members["gene"][members["sign"] < 0])
    return [claim | {"measure": MEASURES[claim["score"]]} for claim in claims]


def _row(table: pd.DataFrame, claim: Claim, name: str) -> pd.Series:
    return table[
        (table["split"] == claim["split"]) & (table["group"] == claim["group"]) & (table[name] == claim["name"])
    ].iloc[0]


def _state_columns(row: Mapping[str, Any] | pd.Series, score: str) -> dict[str, float]:
    if score == "mean":
        values, pval = [row["mean_change"], row["mean_low"], row["mean_high"]], row["pval_mean"]
    else:
        with np.errstate(divide="ignore"):
            values, pval = list(np.log2([row["spread_ratio"], row["spread_low"], row["spread_high"]])), row["pval"]
    return _columns(values, pval)


def _columns(values: Any, pval: float) -> dict[str, float]:
    return dict(zip(("other_effect", "other_low", "other_high"), values, strict=True)) | {"pval": pval}


class SecondScan:
    """Fills in the claims, one cell type at a time."""

    def __init__(
        self,
        result: CellStates,
        cohort: Cohort,
        claims: list[Claim],
        reference: str,
        defaults: Mapping[str, Any],
        notes: Notes,
    ) -> None:
        self._result, self._cohort, self._claims, self._notes = result, cohort, claims, notes
        kept = "regress_depth", "min_genes", "max_genes", "min_detection", "thin"
        arguments = {**defaults, **{name: result.params[name] for name in kept if name in result.params}}
        arguments |= cohort.arguments | {"depth_filter": False, "test": NETWORK, "pair_tests": NO_PAIRS}
        if not result.params.get("trait"):
            compared = [claim["condition"] for claim in claims]
            arguments |= {"reference": cohort.called(reference), "groups": list(map(cohort.called, compared))}
        splits = {claim["split"] for claim in claims}
        is_split = splits != {ALL_CELLS}
        mask = np.any([cohort.cells_of(split) for split in splits], axis=0) if is_split else cohort.mask
        options = from_arguments(Options, arguments)
        self._types = CellTypes(
            cohort.adata, options, arguments["splitby"] if is_split else None, mask, notes, thin=arguments["thin"]
        )
        self._index = GeneIndex(self._types.source, options.gene_symbols, arguments["gene_aliases"])
        has_states = result.params.get("n_states", 0) != 0
        self._learner = StateLearner(self._index, self._types.profiles, None, options.rng) if has_states else None
        model = {"model": Model(), "priors": Priors(None, []), "tests_wiring": has_states}
        self._settings, self._n_threads = (
            from_arguments(ScanSettings, arguments | model),
            resolve_jobs(arguments["n_jobs"]),
        )

    def run(self) -> None:
        genes = {gene for claim in self._claims for gene in claim.get("genes", [])}
        genes |= (
            set(self._result.state_weights.get("gene", []))
            if any(one["kind"] == STATE for one in self._claims)
            else set()
        )
        self._found = self._index.match(sorted(genes), self._notes, expected_share=0)
        wired = [self._columns(claim["genes"]) for claim in self._claims if claim["kind"] == WIRING]
        self._wired = self._index.in_name_order(column for columns in wired for column in columns)
        bar = progress_bar("Replicating", total=None, unit=" cell types")
        self._types.run(self._job, self._index, self._wired, self._n_threads, Monitor(), bar)
        has_donors = self._cohort.arguments["sample_key"] is not None
        note_limits(self._notes, has_donors=has_donors, has_counts=self._types.has_counts, thin=self._settings.thin)

    def _job(self, cell_type: CellType) -> Job[None]:
        yield [partial(self._test, cell_type)]
        self._types.report(cell_type)

    def _test(self, cell_type: CellType) -> None:
        comparison = cell_type.comparison(self._index, thin=self._settings.thin, seed=self._settings.rng)
        contrasts = {one.names[1]: one for one in comparison.contrasts} if comparison else {}
        wirings = []
        for claim in self._claims:
            if claim["split"] != ALL_CELLS and self._cohort.called(claim["split"]) != cell_type.name:
                continue
            name = self._contrast_name(claim)
            if comparison is None or name not in contrasts:
                claim["reason"] = str(cell_type.refused.get(name, "The second cohort does not have this comparison."))
            elif claim["kind"] == STATE:
                claim |= self._state(claim, comparison, contrasts[name])
            elif (
                len(columns := self._columns(claim["genes"])) < LEAST_SHARED * len(claim["genes"])
                and len(columns) < MANY_GENES
            ):
                claim["reason"] = f"The second cohort has only {len(columns)} of its {len(claim['genes'])} genes."
            elif claim["kind"] == LEVEL:
                claim |= self._level(claim, columns, comparison, contrasts[name])
            else:
                wirings.append((claim, name))
        if comparison is not None and wirings:
            self._wirings(wirings, comparison, cell_type.notes)

    def _contrast_name(self, claim: Claim) -> str:
        if (crossing := crossing_of(self._result.params, claim["group"])) is None:
            return self._types.groups[1] if self._result.params.get("trait") else self._cohort.called(claim["group"])
        wanted = tuple(map(self._cohort.called, crossing[1:]))
        return next((one.name for one in self._types.annotation.crossings if one[1:] == wanted), "")

    def _columns(self, genes: list[str]) -> Array:
        return np.unique(
            np.array(
                [column for gene in self._index.with_orthologues(genes) if (column := self._index.find(gene)) >= 0], int
            )
        )

    def _level(self, claim: Claim, columns: Array, comparison: Comparison, contrast: Contrast) -> dict[str, Any]:
        if comparison.cells.kind not in (COUNTS, FRACTIONAL):
            return {"reason": "The second cohort's values are not counts."}
        left_out = self._columns(claim["left_out"])
        repressed = self._columns(list(claim["repressed"]))
        signs = {column: -1 if column in repressed else 1 for column in np.setdiff1d(columns, left_out)}
        members = signed_membership([signs], len(self._index.names))
        tests = Levels(comparison, contrast, self._index.source.is_gene).test(members, left_out)
        if np.isnan(tests.pval[0]):
            return {"reason": "Its genes have too few counts in the second cohort."}
        return _columns([tests.change[0], tests.low[0], tests.high[0]], tests.pval[0])

    def _state(self, claim: Claim, comparison: Comparison, contrast: Contrast) -> dict[str, Any]:
        weights = self._result.state_weights.loc[lambda table: table["split"] == claim["split"]]
        columns, loadings = (
            weights["gene"].map(self._found).to_numpy(int),
            weights[f"loading_{claim['number']}"].to_numpy(),
        )
        is_kept = (columns >= 0) & (comparison.detection.mean(axis=0)[columns] >= LEAST_DETECTION)
        is_kept &= ~pd.Index(columns).duplicated() & (loadings != 0)
        twin = weights["twin"].to_numpy()[is_kept]
        if (share := np.sum(loadings[is_kept] ** 2) / np.sum(loadings**2)) < LEAST_STATE or len(set(twin)) < 2:
            return {"reason": f"The genes that the second cohort detects make only {share:.0%} of this state."}
        states = States(columns[is_kept], loadings[is_kept, None], weights["sd"].to_numpy()[is_kept], twin)
        scored = score_cells(states, ScoreResiduals(comparison.scores, states.columns))
        of_units = UnitStates.of(comparison, scored, self._index.source.is_gene)
        changes = of_units.compare(contrast, contrast.fit_by_cells(comparison.units.n_cells))
        return _state_columns({name: values[0] for name, values in changes.items()}, claim["score"])

    def _wirings(self, claims: list[tuple[Claim, str]], comparison: Comparison, notes: Notes) -> None:
        sets = {
            claim["name"]: np.flatnonzero(np.isin(self._wired, self._columns(claim["genes"]))) for claim, _ in claims
        }
        rounds = Rounds(comparison, sets, self._index, self._learner, self._settings, notes)
        groups = [contrast.names[1] for contrast in comparison.contrasts]
        rows = {
            (name, group): {"gene_set": name, "group": group} | rounds.untestable.get(name, {})
            for name in sets
            for group in groups
        }
        for of_round in rounds:
            tasks, rest = rounds.tasks(of_round, {one.name for one in of_round if len(one.network)})
            for name, of_set in (item for task in tasks for item in run_task(task).items()):
                for row in of_set:
                    rows[name, row["group"]] |= row
            for group, evaluations in zip(groups, rounds.evaluate(rest), strict=True):
                for one, (row, _) in zip(rest, evaluations, strict=True):
                    rows[one.name, group] |= row
        table = tested_for_wiring(tables_of(list(rows.values()), 1)[0]).set_index(["gene_set", "group"])
        for claim, group in claims:
            row = table.loc[claim["name"], group]
            values = row[[f"{claim['score']}_{part}" for part in ("effect", "low", "high")]].to_numpy(float)
            if np.isnan(row["pval_wiring"]) or (claim["is_directed"] and np.isnan(values[0])):
                claim["reason"] = row["status"] if row["status"] != OK else "Its genes are not clearly coupled there."
                continue
            claim |= _columns(values, row["pval_wiring"])
            if not claim["is_directed"]:
                claim["reason"] = "The change has no one direction, so any change of this set's wiring counts."
