"""The commands and their flags."""

import argparse
import re
from typing import Any, NoReturn

from .._version import __version__

EXIT_CODES = """exit codes:
  0    success
  1    the data or a setting cannot be used; nothing was written
  2    the command line is wrong
  3    results were written, but chains did not converge or a test could not run: see the report
  130  interrupted"""
RUN_EXAMPLES = """examples:
  sc-eqvar run cells.h5ad --groupby condition --sample-key donor --subset cell_type=Microglia \\
      --genes hallmark.gmt --gene-set "interferon gamma" -o microglia
  sc-eqvar run control=AD00202_expr.txt.gz AD=AD00204_expr.txt.gz --subset cell_type=Astrocytes -o astrocytes"""
SCAN_EXAMPLES = """example:
  sc-eqvar scan cells.h5ad --gene-sets hallmark.gmt --groupby condition --splitby cell_type \\
      --sample-key donor --checkpoint progress -o scan"""
# How the library's messages read on the command line.
_PHRASES = {
    "use_raw=True": "--use-raw",
    "depth_filter=False": "--no-depth-filter",
    "normalize=False": "--normalize no",
    "normalize=True": "--normalize yes",
    "pass sample_key=False": "leave out --sample-key",
    "`mask_obs`": "--subset",
    "`rng`": "--seed",
    "`n_jobs`": "--jobs",
    "as genes=None picks": "as leaving out --genes picks",
}
_KEYWORDS = (
    "layer|groupby|groups|reference|sample_key|depth_key|gene_symbols|min_detection|n_top_genes|covariates"
    "|max_iter|c0|splitby|min_genes|max_genes|regulators|checkpoint|fdr|genes"
)


def in_flags(message: str) -> str:
    for phrase, flag in _PHRASES.items():
        message = message.replace(phrase, flag)
    pattern = rf"`({_KEYWORDS})=?`|\b(layer|gene_symbols)=(?=')"
    return re.sub(pattern, lambda found: f"--{(found[1] or found[2] + ' ').replace('_', '-')}", message)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}. See '{self.prog} --help'.\n")


def parser() -> argparse.ArgumentParser:
    layout: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    description = "Compare gene networks between conditions in single-cell data."
    root = _Parser(prog="sc-eqvar", description=description, epilog=EXIT_CODES, **layout)
    root.add_argument("--version", action="version", version=f"sc-eqvar {__version__}")
    commands = root.add_subparsers(dest="command", required=True)

    def command(name: str, purpose: str, examples: str = "") -> argparse.ArgumentParser:
        epilog = f"{examples}\n\n{EXIT_CODES}".strip()
        return commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.", epilog=epilog, **layout)

    run = command("run", "infer each condition's network and test which edges differ", RUN_EXAMPLES)
    _add_data(run)
    genes = run.add_argument_group("genes")
    genes.add_argument("--genes", metavar="FILE", help="a GMT file, list or table, or names joined by commas")
    genes.add_argument("--gene-set", metavar="NAME", help="part of a set's name, if the file has several")
    genes.add_argument("--n-top-genes", type=int, metavar="N", help="the most variable, without --genes (50)")
    _add_genes(genes)
    model = _add_model(run)
    model.add_argument("--paper", action="store_true", help="use the paper's settings")
    model.add_argument("--method", choices=["eqvar", "minimal_imap"], help="the second needs no equal variances")
    model.add_argument("--max-iter", type=int, metavar="N", help="most steps of each chain")
    model.add_argument("--stability", type=int, metavar="N", help="also refit to N resamples, and to permuted labels")
    _add_output(run, required=True)

    scan = command("scan", "rank gene sets and cell types by how clearly their networks differ", SCAN_EXAMPLES)
    _add_data(scan).add_argument("--splitby", metavar="COLUMN", help="the cell types, each scanned apart")
    genes = scan.add_argument_group("genes")
    genes.add_argument("--gene-sets", metavar="FILE", required=True, help="a GMT file or a table of sets")
    genes.add_argument("--min-genes", type=int, metavar="N", help="fewest usable genes in a set (5)")
    genes.add_argument("--max-genes", type=int, metavar="N", help="most usable genes in a set (500)")
    _add_genes(genes)
    _add_model(scan)
    _add_output(scan, required=True).add_argument("--checkpoint", metavar="FOLDER", help="save progress, and resume")

    _add_output(command("demo", "compare monocytes with dendritic cells in the data that scanpy ships"), required=False)
    return root


def _add_data(command: argparse.ArgumentParser) -> Any:
    inputs = "an .h5ad file or a zarr store; or scREAD matrices, each as CONDITION=FILE"
    command.add_argument("input", nargs="+", help=inputs)
    cells = command.add_argument_group("cells")
    cells.add_argument("--groupby", metavar="COLUMN", help="the conditions ('condition' for scREAD)")
    cells.add_argument("--groups", nargs="+", metavar="NAME", help="the conditions to use (all)")
    cells.add_argument("--reference", metavar="NAME", help="the condition to compare the others with (the first)")
    cells.add_argument("--sample-key", metavar="COLUMN", help="the donors, who are then the unit of the test")
    subset = "use only these cells; repeat it for more values or columns"
    cells.add_argument("--subset", action="append", default=[], metavar="COLUMN=VALUE", help=subset)
    cells.add_argument("--no-depth-filter", dest="depth_filter", action="store_false", help="keep cells of any depth")
    values = command.add_argument_group("values")
    values.add_argument("--layer", metavar="NAME", help="the layer that holds the counts")
    values.add_argument("--use-raw", action="store_true", help="use .raw")
    values.add_argument("--normalize", choices=["auto", "yes", "no"], default="auto", help="by depth, and log (auto)")
    values.add_argument("--depth-key", metavar="COLUMN", help="total counts, if the file lacks most genes")
    values.add_argument("--covariates", nargs="+", metavar="COLUMN", help="columns to regress out")
    return cells


def _add_genes(genes: Any) -> None:
    genes.add_argument("--gene-symbols", metavar="COLUMN", help="the column of var with the names to match")
    genes.add_argument("--min-detection", type=float, metavar="SHARE", help="of cells in each condition (0.1)")
    genes.add_argument("--regulators", metavar="FILE", help="the only genes that may be parents: a file or names")


def _add_model(command: argparse.ArgumentParser) -> Any:
    model = command.add_argument_group("model")
    model.add_argument("--c0", type=float, help="larger gives sparser networks (1.5)")
    model.add_argument("--fdr", type=float, default=0.05, help="false discovery rate (0.05)")
    return model


def _add_output(command: argparse.ArgumentParser, *, required: bool) -> Any:
    output = command.add_argument_group("running")
    place = "for the results, tables, figures and report.html" + ("" if required else " (a new sc_eqvar_demo)")
    output.add_argument("-o", "--out", metavar="FOLDER", required=required, help=place)
    output.add_argument("--overwrite", action="store_true", help="replace the results already in that folder")
    output.add_argument("--seed", dest="rng", type=int, default=0, metavar="N", help="random seed (0)")
    output.add_argument("--jobs", dest="n_jobs", type=int, metavar="N", help="threads (all cores)")
    return output
