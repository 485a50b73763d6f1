"""What MODEL names, for the commands that must look at it before they call their function."""

from typing import Any

from kermack import api
from kermack.model.model import Model


def source_and_model(name: str) -> tuple[Any, Model]:
    """What to pass on, which is a fit or a model; and the model itself, with a fit's origin."""
    if not api.is_saved_fit(name):
        return (model := api.load(name)), model
    from kermack.model.dates import dated

    fit = api.load_fit(name)
    return fit, dated(fit.model, fit.origin)
