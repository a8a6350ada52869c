"""The command line that all loaders share."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path

import pooch

from sc_eqvar._store.files import atomically, clear_abandoned


def new_parser(module: str, description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=f"python -m data_loaders.{module}", description=description)
    parser.add_argument("-o", "--out", type=Path, required=True, metavar="FILE", help="the file to write")
    parser.add_argument("--from", dest="folder", type=Path, help="take the source's files from this folder")
    parser.add_argument("--base-url", metavar="URL", help="download from here instead")
    parser.add_argument("--cache", type=Path, default=pooch.os_cache("sc_eqvar"), help="where downloads are kept")
    parser.add_argument("--overwrite", action="store_true", help="replace the output file")
    return parser


def run(arguments: argparse.Namespace, write: Callable[[Path], str]) -> int:
    """`write` fills a file and describes it. Returns the exit code."""
    pooch.get_logger().setLevel("WARNING")
    try:
        if arguments.out.exists() and not arguments.overwrite:
            raise FileExistsError(f"{arguments.out} exists. Choose another --out, or pass --overwrite.")
        arguments.out.parent.mkdir(parents=True, exist_ok=True)
        clear_abandoned(arguments.out.parent)
        with atomically(arguments.out) as partial:
            description = write(partial)
    except (ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    print(f"Wrote {arguments.out}: {description}.")
    return 0
