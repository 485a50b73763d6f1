"""Which keywords a function takes, so that a mistyped one gets a suggestion."""

import inspect
import re
from collections.abc import Callable, Collection, Iterable
from typing import Any, get_args, is_typeddict

from kermack.support.errors import InputError, suggestion

# What the command line and SciPy call our options.
OTHER_NAMES = {"set": "params", "t_eval": "tspan", "t_span": "tspan", "tspan": "until", "dt": "step"}


def unpacked_options(function: Callable[..., Any]) -> type | None:
    """The TypedDict of `**options: Unpack[SomeTypedDict]`, if the function ends so."""
    parameters = inspect.signature(function).parameters.values()
    last = next((each for each in parameters if each.kind is each.VAR_KEYWORD), None)
    if last is None:
        return None
    if isinstance(last.annotation, str):  # postponed; the other annotations may name what is not imported
        unpacked = re.fullmatch(r"Unpack\[(\w+)\]", last.annotation)
        options = inspect.unwrap(function).__globals__[unpacked[1]] if unpacked else None
    else:
        options = next(iter(get_args(last.annotation)), None)
    return options if is_typeddict(options) else None


def full_signature(function: Callable[..., Any]) -> inspect.Signature:
    """The signature, with `**options: Unpack[SomeTypedDict]` spelled out as keywords that default to None."""
    signature = inspect.signature(function)
    if (options := unpacked_options(function)) is None:
        return signature
    *named, last = signature.parameters.values()
    spelled = [
        inspect.Parameter(
            name, last.KEYWORD_ONLY, default=None, annotation=getattr(kind, "__forward_arg__", kind)
        )
        for name, kind in options.__annotations__.items()
        if name not in signature.parameters
    ]
    return signature.replace(parameters=[*named, *spelled])


def check_keywords(name: str, signature: inspect.Signature, keywords: Iterable[str]) -> None:
    known = signature.parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in known.values()):
        return
    for keyword in keywords:
        if keyword not in known:
            raise InputError(f"{name} has no option '{keyword}'; {_hint(keyword, known)}")


def _hint(keyword: str, known: Collection[str]) -> str:
    if OTHER_NAMES.get(keyword) in known:
        return f"did you mean '{OTHER_NAMES[keyword]}'?"
    if keyword == "args" and "f" in known:
        return "give f its extra arguments with a lambda, as in lambda t, y: f(t, y, beta)"
    if (near := suggestion(keyword, known)).startswith("did"):
        return near
    setting = f"to set a model's parameter, write params={{'{keyword}': ...}}; " * ("params" in known)
    return f"{setting}the options are {', '.join(known)}"
