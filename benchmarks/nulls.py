"""How often the differential test makes a call on real cells of one condition."""

from typing import Any

import numpy as np

from tests.trials.pairs import NULLS, most_detected, outcome

from .common import Context, print_table, replicated


def run(context: Context) -> None:
    kang, velmeshev = context.monocytes(), context.microglia()
    kang, velmeshev = (
        kang[kang.obs["condition"] == "ctrl"].copy(),
        velmeshev[velmeshev.obs["condition"] == "Control"].copy(),
    )
    cases = {
        "Kang, interferon gamma": (kang, context.interferon()),
        "Kang, most detected": (kang, most_detected(kang)),
        "Velmeshev, most detected": (velmeshev, most_detected(velmeshev)),
    }

    def row(name: str, null: str, n_runs: int, **settings: Any) -> list[str]:
        runs = [replicated(outcome, context.seeds(n_runs), *case, null, settings) for case in cases.values()]
        return [name, *(f"{np.sum(own[:, 0] > 0)}, {np.sum(own[:, 1] < 0.05)} of {len(own)}" for own in runs)]

    title = "Runs with any call, and with pval_edges below 0.05"
    print_table(title, ["null", *cases], (row(null, null, 100) for null in NULLS))
    rows = [row(f"{null}, thin=False", null, 10, thin=False) for null in NULLS[1:3]]
    print_table(
        "Without the protections",
        ["null", *cases],
        [*rows, row("donors split, no sample_key", NULLS[3], 10, sample_key=None)],
    )
