"""The `kermack` command: each subcommand reads its options, calls one function and shows the result."""

import gc
from collections.abc import Sequence

from kermack.cli.interrupts import announce, watch_for_interrupts


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status. Without one, this is the process's own command."""
    try:
        if arguments is None:
            watch_for_interrupts()
            gc.set_threshold(50_000, 20, 100)  # imports and compiling make many objects, and little garbage
        from kermack.cli.process import execute  # inside the `try`, since Ctrl-C may come during imports

        return execute(arguments)
    except KeyboardInterrupt:
        return announce()
