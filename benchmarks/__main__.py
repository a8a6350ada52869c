"""Print the figures in docs/, as Markdown. The peers come from the extra `benchmarks`."""

import argparse
import importlib
import os
import platform
from pathlib import Path

from .common import FIRST_SEED, Context, quiet

PAGES = {
    "performance": (
        "waiting",
        "speed",
        "convergence",
        "scaling",
        "peers",
        "reading",
        "atlas",
        "many_donors",
    ),
    "pathway_test": ("pathway_level", "pathway_reads", "pathway_power", "pathway_steps", "scan"),
    "states": ("states_level", "states_power", "shallow", "levels"),
    "method": ("beyond_states",),
    "networks": ("joint",),
    "findings": ("findings",),
    "replication": ("replication",),
    "plans": ("forecasts",),
    "latent": ("latent_simulated", "latent_real", "latent_known", "latent_differences"),
    "differential": ("nulls", "power", "memento_power"),
    "readme": ("pictures",),
    "paper": ("tables", "accuracy", "mixing", "heterogeneity", "real_data", "directions"),
}
# Seeds that were in view while a method was changed cannot judge it, so these pages have blocks of their own.
FIRST_SEEDS = {
    "pathway_test": 1_000_000,
    "states": 1_400_000,
    "method": 1_400_000,
    "networks": 1_600_000,
    "findings": 1_700_000,
    "replication": 1_800_000,
    "plans": 1_500_000,
    "latent": 800_000,
    "differential": 1_100_000,
}
OWN_SEEDS = {name: seed for page, seed in FIRST_SEEDS.items() for name in PAGES[page]}
NAMES = [name for names in PAGES.values() for name in names]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names", nargs="*", help=f"pages ({', '.join(PAGES)}) or parts ({', '.join(NAMES)}); all by default"
    )
    default = os.environ.get("SC_EQVAR_DATA", "../shared/data")
    parser.add_argument("--data", type=Path, default=default, help="the public data sets: see docs/contributing.md")
    parser.add_argument("--figures", type=Path, default="build/figures", help="where plots go")
    parser.add_argument("--quick", action="store_true", help="few replicates and small sizes, to check that all runs")
    parser.add_argument("--against", metavar="COMMIT", help="in `waiting`, time this commit too")
    arguments = parser.parse_args()
    names = [name for given in arguments.names or NAMES for name in PAGES.get(given, [given])]
    if unknown := set(names) - set(NAMES):
        parser.error(f"unknown benchmarks: {', '.join(sorted(unknown))}")
    quiet()
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in names:
        print(f"\n# {name}", flush=True)
        try:
            importlib.import_module(f".{name}", __package__).run(
                Context(
                    arguments.data,
                    arguments.figures,
                    arguments.quick,
                    OWN_SEEDS.get(name, FIRST_SEED),
                    arguments.against,
                )
            )
        except FileNotFoundError as error:
            print(f"Skipped, for want of data: {error}")


if __name__ == "__main__":
    main()
