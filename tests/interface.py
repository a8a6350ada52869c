"""What a program can rely on in a release. `python -m tests.interface` prints it, to be kept in tests/data."""

import inspect
import json
import re
import tempfile
import warnings
from contextlib import redirect_stdout, suppress
from io import StringIO
from pathlib import Path

import anndata as ad
import pandas as pd

import sc_eqvar as eq
from sc_eqvar._cli import main

RESULT = Path(__file__).parent / "data" / "format_1" / "result.h5ad"
COMMANDS = ("run", "scan", "replicate", "demo")
MODULES = ("dag", "datasets", "get", "io", "pl", "tl")


def signatures():
    """Each public function's and class's parameters, as [name, kind, default]."""
    return {
        f"{module}.{name}": [
            [parameter.name, parameter.kind.name, repr(parameter.default)]
            for parameter in inspect.signature(getattr(getattr(eq, module), name)).parameters.values()
        ]
        for module in MODULES
        for name in getattr(eq, module).__all__
    }


def columns(adata):
    needing_group = ("edge_probabilities", "graph", "differential_graph")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        eq.tl.replicate(adata, adata)
    tables = {name: getattr(eq.get, name)(adata) for name in eq.get.__all__ if name not in needing_group}
    return {name: list(table.columns) for name, table in tables.items()}


def _printed(*arguments):
    with redirect_stdout(text := StringIO()):
        code = None
        with suppress(SystemExit):
            code = main([str(argument) for argument in arguments])
    return code, text.getvalue()


def flags():
    pattern = re.compile(r"(?<![\w-])--?[a-z][\w-]*")
    usages = {command: _printed(command, "--help")[1].split("\n\n")[0] for command in COMMANDS}
    return {command: sorted(set(pattern.findall(usage))) for command, usage in usages.items()}


def exit_codes():
    return re.findall(r"(?m)^  (\d+) +(\w+ ?\w*)", _printed("--help")[1])


def output_files(folder):
    """The names of each command's files, with the columns of those that are tables."""
    (sets := folder / "sets.gmt").write_text("all\tna\t" + "\t".join(ad.read_h5ad(RESULT).var_names) + "\n")
    data = RESULT, "--groupby", "condition", "--sample-key", "donor"
    commands = {"run": (*data, "--stability", 2), "scan": (*data, "--gene-sets", sets)}
    files = {}
    for command, arguments in commands.items():
        assert _printed(command, *arguments, "-o", folder / command)[0] == 0
        for path in sorted((folder / command).glob("[!.]*.*")):
            files[f"{command}/{path.name}"] = list(pd.read_csv(path).columns) if path.suffix == ".csv" else []
    return files


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        parts = {
            "names": {"sc_eqvar": eq.__all__},
            "paper_settings": dict(eq.PAPER_SETTINGS),
            "signatures": signatures(),
            "columns": columns(ad.read_h5ad(RESULT)),
            "flags": flags(),
            "exit_codes": dict(exit_codes()),
            "files": output_files(Path(temporary)),
        }
    lines = {
        part: ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
        for part, entries in parts.items()
    }
    print("{\n" + ",\n".join(f' "{part}": {{\n{text}\n }}' for part, text in lines.items()) + "\n}")
