"""`cosmito merge`."""

from pathlib import Path
from typing import Annotated

import typer

from cosmito.cli import options, outputs
from cosmito.cli.session import is_first_rank, say

_DEFAULT_FILE = Path("merged.h5")


def merge(
    paths: Annotated[
        list[Path], typer.Argument(metavar="SNAPSHOTS...", help="Snapshot files or output folders.")
    ],
    output: Annotated[
        Path, options.output(f"The merged snapshot; by default {_DEFAULT_FILE}.", "FILE")
    ] = _DEFAULT_FILE,
    overwrite: options.Overwrite = False,
) -> None:
    """Combine runs that differ only in their seeds."""
    if not is_first_rank():
        return
    from cosmito.results import merging

    outputs.require_free([output], overwrite)
    merged = merging.merge(paths)
    with outputs.atomic_write(output) as draft:
        merged.write(draft, overwrite=True)
    say(f"{merged}\n\nWrote {output}")
