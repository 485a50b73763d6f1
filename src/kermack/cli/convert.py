"""`kermack convert`."""

from typing import Annotated

from kermack import api
from kermack.cli.options import OUTPUT, Json, ModelName, TableOutput, option
from kermack.cli.paths import writes
from kermack.cli.present import present


def convert(
    model: ModelName,
    /,
    *,
    output: Annotated[
        str | None,
        option(
            "FILE",
            "The file to write: an epi file, or SBML in an xml file. Default: print it.",
            OUTPUT,
            name=["--output", "-o"],
            converter=writes(".epi", ".xml", ".sbml", "-"),
        ),
    ] = None,
    json: Json = False,
) -> None:
    """Write a model as SBML, or SBML as a model to read and edit.

    For example:
      kermack convert seir -o seir.xml
      kermack convert seir.xml -o mine.epi
    """
    present(api.convert(model, None if output in (None, "-") else str(output)), TableOutput(json=json))
