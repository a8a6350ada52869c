"""The commands and their flags."""

import argparse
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
      --genes hallmark --gene-set "interferon gamma" --joint -o microglia
  sc-eqvar run control=AD00202_expr.txt.gz AD=AD00204_expr.txt.gz --subset cell_type=Astrocytes -o astrocytes"""
SCAN_EXAMPLES = """example:
  sc-eqvar scan cells.h5ad --gene-sets hallmark --groupby condition --splitby cell_type \\
      --sample-key donor --checkpoint progress -o scan"""
REPLICATE_EXAMPLES = """example:
  sc-eqvar replicate scan second.h5ad --sample-key patient --label ctrl=healthy --label stim=COVID -o replicated"""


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
    sources = "hallmark, wikipathways, a GMT file, list or table, or names joined by commas"
    genes.add_argument("--genes", metavar="FILE", help=sources)
    genes.add_argument("--gene-set", metavar="NAME", help="part of a set's name, if --genes has several")
    genes.add_argument("--n-top-genes", type=int, metavar="N", help="the most variable, without --genes (50)")
    _add_genes(genes)
    model = _add_model(run)
    model.add_argument("--paper", action="store_true", help="use the paper's settings")
    joint = "one network for all conditions, beyond cell states, which is the way to compare them"
    model.add_argument("--joint", action="store_true", help=joint)
    genes.add_argument("--known", metavar="FILE", help="pairs to mark among the links, such as a STRING export")
    states = "find the links beyond cell states: auto, or so many states (auto with --joint, and otherwise 0)"
    model.add_argument("--n-states", type=_auto_or_number, metavar="N", help=states)
    model.add_argument("--method", choices=["eqvar", "latent", "minimal_imap"], help="latent is a slow check on arrows")
    model.add_argument("--n-programs", type=int, metavar="N", help="hidden programs of --method latent (chosen)")
    model.add_argument("--max-iter", type=int, metavar="N", help="most steps of each chain")
    model.add_argument("--stability", type=int, metavar="N", help="also refit to N resamples, and to permuted labels")
    _add_output(run, required=True)

    scan = command("scan", "find the gene sets and cell states that differ, in each cell type", SCAN_EXAMPLES)
    cells = _add_data(scan)
    cells.add_argument("--splitby", metavar="COLUMN", help="the cell types, each scanned apart")
    cells.add_argument("--interaction", metavar="COLUMN", help="ask whether the condition's effect depends on this")
    genes = scan.add_argument_group("genes")
    genes.add_argument(
        "--gene-sets", metavar="FILE", required=True, help="hallmark, wikipathways, a GMT file or a table"
    )
    genes.add_argument("--min-genes", type=int, metavar="N", help="fewest usable genes in a set (5)")
    genes.add_argument("--max-genes", type=int, metavar="N", help="most usable genes in a set (500)")
    _add_genes(genes)
    pairs = "the sets whose pairs are tested too, which takes half of the time (all)"
    model = _add_model(scan)
    model.add_argument("--pair-tests", choices=["all", "passing", "none"], help=pairs)
    states = "cell states to learn in each type, beyond which wiring is tested; 0 for none (auto)"
    model.add_argument("--n-states", type=_auto_or_number, metavar="N", help=states)
    model.add_argument("--top", type=int, default=3, metavar="N", help="draw the networks of so many findings (3)")
    model.add_argument("--method", choices=["eqvar", "latent"], default="eqvar", help="for those networks (eqvar)")
    _add_output(scan, required=True).add_argument("--checkpoint", metavar="FOLDER", help="save progress, and resume")

    again = command("replicate", "test what an earlier run found in a second cohort", REPLICATE_EXAMPLES)
    again.add_argument("result", help="the earlier run's folder, or its result.h5ad")
    cells = _add_data(again, of_design=False)
    cells.add_argument("--splitby", metavar="COLUMN", help="the cell types. All columns are by default the result's")
    cells.add_argument("--interaction", metavar="COLUMN", help="the second column of groups")
    cells.add_argument("--no-donors", action="store_true", help="take cells as the unit, though the result had donors")
    labels = "what the second cohort calls a group or a cell type; repeat it for more"
    cells.add_argument("--label", action="append", default=[], metavar="FIRST=SECOND", help=labels)
    cells.add_argument("--gene-symbols", metavar="COLUMN", help="the column of var with the names to match")
    cells.add_argument("--gene-aliases", metavar="FILE", help="a table of renamed genes")
    again.add_argument("--fdr", type=float, default=0.05, help="false discovery rate (0.05)")
    _add_output(again, required=True)

    _add_output(
        command("demo", "write two reports: on real cells that scanpy ships, and on a simulated study"), required=False
    )
    return root


def _auto_or_number(text: str) -> int | str:
    if text != "auto" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected auto or a whole number, not {text!r}")
    return text if text == "auto" else int(text)


def _add_data(command: argparse.ArgumentParser, *, of_design: bool = True) -> Any:
    """Without `of_design`, it leaves out what a stored result decides."""
    inputs = "h5ad, zarr, h5mu, loom, Cell Ranger's h5 or folder, Parse's folder, or scREAD; several as CONDITION=PATH"
    command.add_argument("input", nargs="+", help=inputs)
    cells = command.add_argument_group("cells")
    cells.add_argument("--groupby", metavar="COLUMN", help="the conditions ('condition' for CONDITION=PATH)")
    cells.add_argument("--sample-key", metavar="COLUMN", help="the donors, who are then the unit of the test")
    cells.add_argument("--library-key", metavar="COLUMN", help="tells a donor's samples apart, such as visits")
    cells.add_argument("--trait", metavar="COLUMN", help="a number for each donor, to test in place of --groupby")
    subset = "use only these cells; repeat it for more values or columns"
    cells.add_argument("--subset", action="append", default=[], metavar="COLUMN=VALUE", help=subset)
    cells.add_argument("--no-labels", action="store_true", help="read scREAD matrices without their cell types")
    values = command.add_argument_group("values")
    values.add_argument("--layer", metavar="NAME", help="the layer that holds the counts")
    values.add_argument("--modality", metavar="NAME", help="of an h5mu file (rna)")
    values.add_argument("--genome", metavar="NAME", help="the species to keep, of several in Cell Ranger's or Parse's")
    values.add_argument("--use-raw", action="store_true", help="use .raw")
    values.add_argument("--depth-key", metavar="COLUMN", help="total counts, if the file lacks most genes")
    values.add_argument("--covariates", nargs="+", metavar="COLUMN", help="columns to allow for, of cells or of donors")
    if not of_design:
        return cells
    cells.add_argument("--groups", nargs="+", metavar="NAME", help="the conditions to use (all)")
    cells.add_argument("--reference", metavar="NAME", help="the condition to compare the others with (the first)")
    cells.add_argument("--max-cells", type=int, metavar="N", help="use a subsample, balanced over groups and donors")
    cells.add_argument("--no-depth-filter", dest="depth_filter", action="store_false", help="keep cells of any depth")
    cells.add_argument("--depth-range", nargs=2, type=float, metavar=("LOW", "HIGH"), help="keep these total counts")
    values.add_argument("--normalize", choices=["auto", "yes", "no"], default="auto", help="by depth, and log (auto)")
    return cells


def _add_genes(genes: Any) -> None:
    genes.add_argument("--gene-symbols", metavar="COLUMN", help="the column of var with the names to match")
    genes.add_argument("--min-detection", type=float, metavar="SHARE", help="of cells in each condition (0.1)")
    genes.add_argument("--regulators", metavar="FILE", help="the only genes that may be parents: a file or names")
    genes.add_argument("--forbidden-edges", metavar="FILE", help="a table with the columns source and target")
    genes.add_argument("--gene-aliases", metavar="FILE", help="a table of renamed genes, such as HGNC's or NCBI's")
    classes = "names, or technical, mitochondrial, ribosomal, haemoglobin, nuclear-retained, sex-chromosome"
    genes.add_argument("--exclude-genes", nargs="+", metavar="NAME", help=classes)
    genes.add_argument("--gene-column", metavar="COLUMN", help="in a table of genes: a header, or a number from 0")
    genes.add_argument("--set-column", metavar="COLUMN", help="the same, for the sets' names")
    genes.add_argument("--sheet", metavar="NAME", help="of an Excel file of genes")


def _add_model(command: argparse.ArgumentParser) -> Any:
    model = command.add_argument_group("model")
    model.add_argument("--c0", type=float, help="larger gives sparser networks (1.5)")
    model.add_argument("--test", choices=["network", "edges"], help="the whole network, or its best pair (network)")
    model.add_argument("--fdr", type=float, default=0.05, help="false discovery rate (0.05)")
    return model


def _add_output(command: argparse.ArgumentParser, *, required: bool) -> Any:
    output = command.add_argument_group("running")
    place = "for the results, tables, figures and report.html" + ("" if required else " (a new sc_eqvar_demo)")
    output.add_argument("-o", "--out", metavar="FOLDER", required=required, help=place)
    output.add_argument("--overwrite", action="store_true", help="replace the results already in that folder")
    if required:
        formats = ["png", "pdf", "svg"]
        output.add_argument("--figures", nargs="+", choices=formats, default=formats, help="their formats (all three)")
    output.add_argument("--seed", dest="rng", type=int, default=0, metavar="N", help="random seed (0)")
    output.add_argument("--jobs", dest="n_jobs", type=int, metavar="N", help="threads (all cores)")
    return output
