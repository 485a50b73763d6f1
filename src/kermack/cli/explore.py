"""`kermack explore`."""

from typing import Annotated

from kermack.cli.options import argument, integer, option


def explore(
    model: Annotated[str, argument("A model file, a saved fit, or a built-in name. Default: sir.")] = "sir",
    /,
    *,
    port: Annotated[
        int | None,
        option("N", "The port. Default: 8642, or any free one if that is busy.", converter=integer),
    ] = None,
    no_browser: Annotated[bool, option(None, "Print the address, and open no browser.")] = False,
) -> None:
    """Open a web page with an editor, sliders, curves and fitting. Only this computer can reach it.

    For example:
      kermack explore seir
    """
    from kermack.explorer import server

    server.explore(model, port=port, browser=not no_browser)
