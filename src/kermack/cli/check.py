"""`kermack check`."""

import json

from kermack import api
from kermack.cli.options import ModelName, TableOutput
from kermack.cli.present import present
from kermack.expressions.diagnostics import ModelError


def check(model: ModelName, /, *, output: TableOutput = TableOutput()) -> None:
    """Report every error in a model, without solving it.

    For example:
      kermack check flu.epi
    """
    try:
        outline = api.check(model)
    except ModelError as error:
        if output.json:
            keys = ("line", "column", "length", "message", "hint")
            problems = [{key: getattr(problem, key) for key in keys} for problem in error.problems]
            print(json.dumps({"problems": problems, "warnings": []}))
        raise
    present(outline, output)
