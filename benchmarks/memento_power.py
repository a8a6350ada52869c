"""The test of pairs beside memento's, on the same simulated studies."""

from functools import partial

from tests.trials.coupling import scanned
from tests.trials.studies import study

from . import other_tools
from .common import Context, print_table, replicated, timed

TESTS = {
    "sc_eqvar, test of pairs": lambda adata: scanned(adata, test="edges", pair_tests="all")["pval"].item(),
    "sc_eqvar, whole network": lambda adata: scanned(adata)["pval"].item(),
    "memento, default": partial(other_tools.memento, resample_rep=False),
    "memento, donors resampled": partial(other_tools.memento, resample_rep=True),
}
CHANGES = "sparse", "none"


def outcome(seed: int, test: str, change: str) -> tuple[float, float]:
    return timed(TESTS[test], study(seed, change))


def run(context: Context) -> None:
    def row(test: str) -> list[object]:
        runs = [replicated(outcome, context.seeds(12), test, change) for change in CHANGES]
        return [test, *((of_change[:, 1] < 0.05).sum() for of_change in runs), runs[0][:, 0].mean()]

    tests = list(TESTS)[: 4 if other_tools.is_installed("memento") else 2]
    print_table("Runs, of 12, with a call", ["", "three edges removed", "nothing changed", "seconds"], map(row, tests))
