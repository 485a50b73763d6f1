"""What the page sends, and the command that would ask for the same."""

from collections.abc import Mapping
from typing import Any, TypeVar

from kermack.options.numbers import parse_fraction, parse_integer
from kermack.simulation.settings import METHODS
from kermack.support.errors import InputError

T = TypeVar("T")

SEED_LIMIT = 10**18
FLAGS = {"params": "--set", "starts": "--from"}  # every other keyword's option has its own name


class Form:
    """A JSON object. A field that is absent or null reads as empty."""

    def __init__(self, fields: Any) -> None:
        if not isinstance(fields, dict):
            raise InputError("the request is not a JSON object")
        self._fields = fields

    def get(self, key: str, kind: type[T]) -> T:
        value = self._fields.get(key)
        return kind() if value is None else _checked(key, value, kind)

    def text(self, key: str) -> str:
        return self.get(key, str).strip()

    def texts(self, key: str) -> list[str]:
        return [text.strip() for item in self.get(key, list) if (text := _checked(key, item, str)).strip()]

    def forms(self, key: str) -> list["Form"]:
        return [Form(item) for item in self.get(key, list)]

    def number(self, key: str) -> float | None:
        """Typed by the user, so it may be empty, or a fraction."""
        if not (text := self.text(key)):
            return None
        if (number := parse_fraction(text)) is None:
            raise InputError(f"{flag(key)} '{text}' is not a number such as 0.1 or 1/24")
        return number

    def solver_options(self, *, stochastic: bool = False, draws: bool = False) -> dict[str, Any]:
        """The keywords of any function that solves the model; a random method only with `stochastic`. A
        model that `draws` needs a seed too."""
        params = {name: _checked(name, value, str) for name, value in self.get("params", dict).items()}
        options = given(params=params, origin=self.text("origin"))
        method = given(method=self.text("method"), step=self.number("step"))
        chosen = METHODS.get(self.text("method") or "auto")
        if not (chosen and chosen.stochastic) and not (stochastic and draws):
            return options | method
        text = self.text("seed") or "1"
        seed = parse_integer(text)
        if seed is None or not 0 <= seed < SEED_LIMIT:
            raise InputError(f"--seed '{text}' is not a whole number such as 1")
        return options | method | {"seed": seed} if stochastic else options


def _checked(key: str, value: Any, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise InputError(f"the page's '{key}' should be a {kind.__name__}; reload the page")
    return value


def given(**options: Any) -> dict[str, Any]:
    """The options that were filled in or ticked."""
    return {key: value for key, value in options.items() if value or isinstance(value, float)}


def flag(keyword: str) -> str:
    return FLAGS.get(keyword, "--" + keyword.replace("_", "-"))


def option_words(options: Mapping[str, Any]) -> list[str]:
    """A list or a dict repeats its option, and a tuple gives it several values."""
    words: list[str] = []
    for keyword, value in options.items():
        if isinstance(value, dict):
            value = [f"{name}={each}" for name, each in value.items()]
        for item in value if isinstance(value, list) else [value]:
            words.append(flag(keyword))
            if isinstance(item, tuple):
                words += map(str, item)
            elif item is not True:
                words.append(str(item))
    return words
