"""What the server keeps: the model that it was started with, recent models and results, uploads and fits."""

import os
import re
import secrets
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from kermack import api
from kermack.exchange.model_file import ModelFile
from kermack.explorer.form import Form
from kermack.inference.result import Fit
from kermack.language.load import builtin_names, builtin_text, is_builtin, model_file, parse, translated_model
from kermack.model.model import Model
from kermack.reports.commands import command_line
from kermack.support.errors import InputError
from kermack.support.result import Result, Table
from kermack.surveillance.formats.detect import Upload

R = TypeVar("R", bound=Result)

SAVED = "saved"  # the key of the fit that the server was started with
LINKED = "shared.epi"  # what commands call a model that came in a link


class Answer(NamedTuple, Generic[R]):
    """A result, and the words of the command that gives it."""

    result: R
    words: list[str]

    def common(self) -> dict[str, Any]:
        """What the page shows with any view."""
        return {"command": command_line(self.words), "warnings": self.result.warnings}


def sections(parts: Result | Iterable[Table | str]) -> list[Any]:
    """What a command prints of a result, or some of that, as plain text for the page to lay out."""
    return [
        part
        if isinstance(part, str)
        else {"title": part.title, "head": list(part.columns), "rows": part.rows()}
        for part in (parts._sections() if isinstance(parts, Result) else parts)
    ]


class Recent:
    """The last few of something, for any thread."""

    def __init__(self, most: int) -> None:
        self._most, self._lock = most, threading.Lock()
        self._items: OrderedDict[Hashable, Any] = OrderedDict()

    def get(self, key: Hashable) -> Any:
        with self._lock:
            if key in self._items:
                self._items.move_to_end(key)
            return self._items.get(key)

    def put(self, key: Hashable, value: Any) -> Any:
        with self._lock:
            self._items[key] = value
            self._items.move_to_end(key)
            while len(self._items) > self._most:
                self._items.popitem(last=False)
        return value

    def made(self, key: Hashable, make: Callable[[], Any]) -> Any:
        found = self.get(key)
        return self.put(key, make()) if found is None else found


class Workspace:
    """Only a model that was opened from its own file has a folder; without one, nothing on the disk is read.
    A saved fit holds the files of its model, and a model that came in a link gets none."""

    def __init__(self, name: str) -> None:
        self.name, self.builtin = name, is_builtin(name)
        self.reopen()
        self.folder = None if self.builtin or self.saved else Path(os.path.expanduser(name)).absolute().parent
        self.builtins = {each: builtin_text(each) for each in builtin_names()}
        self._models, self._uploads, self._fits = Recent(8), Recent(3), Recent(8)
        self._results: dict[str, Recent] = {}

    def reopen(self) -> None:
        self.saved = api.load_fit(self.name) if api.is_saved_fit(self.name) else None
        self._opened = ModelFile(self.saved.model.text) if self.saved else model_file(self.name)
        self.text = self._opened.text

    def model(self, form: Form, *, afresh: bool = False) -> Model:
        """The editor's model. While its text is the same, so is the object, and nothing is compiled again."""
        key = text, source, linked = form.get("text", str), self.source(form), form.get("linked", bool)
        known = self._models.get(key)
        if known and not (afresh and known.files):
            return known
        if self._opened.imported and text == self.text:
            return self._models.put(key, translated_model(self._opened, source))
        files = None if self.folder else dict(self.saved.model.files if self.saved else ())
        model = parse(text, files={} if linked else files, folder=self.folder, source=source, confined=True)
        return self._models.put(key, model)

    def source(self, form: Form) -> str:
        """What a command calls the model: its own name, or once it is edited, that of its download."""
        if form.get("linked", bool):
            return LINKED
        name = form.text("name") or self.name
        if self.saved and name == self.name:  # its own name would stand for the estimates too
            return f"{Path(name).stem}-model.epi"
        original = self.text if name == self.name else self.builtins.get(name)
        shadowed = name != self.name and not is_builtin(name)
        if form.get("text", str) == original and not shadowed:
            return name
        return re.sub(r"(-edited)?(\.epi|\.xml|\.sbml|\.ya?ml)?$", "-edited.epi", Path(name).name, count=1)

    def answer(self, words: list[str], inputs: Hashable, compute: Callable[[], R]) -> Answer[R]:
        """The last results of each command are kept, for maps and downloads."""
        kept = self._results.setdefault(words[0], Recent(2))
        return Answer(kept.made((inputs, *words), compute), words)

    def keep(self, upload: Upload) -> str:
        self._uploads.put(key := secrets.token_hex(8), upload)
        return key

    def upload(self, form: Form) -> Upload:
        if (found := self._uploads.get(form.text("upload"))) is None:
            raise InputError("Kermack no longer has the data file; drop it on the page again")
        return found

    def keep_fit(self, answer: Answer[Fit]) -> str:
        self._fits.put(key := secrets.token_hex(8), answer)
        return key

    def fit(self, form: Form) -> Answer[Fit]:
        """The fit that the page shows, which forecasts, scenarios and downloads rest on."""
        if form.text("fit") == SAVED and self.saved:
            return Answer(self.saved, ["report", self.name, "-o", "report.html"])
        if (found := self._fits.get(form.text("fit"))) is None:
            raise InputError("Kermack no longer has the fit; go to 'Fit to data', and fit again")
        return found

    def fit_file(self, form: Form) -> str:
        """What a command calls that fit: the saved one's own name, or that of its download."""
        return self.name if form.text("fit") == SAVED else "fit.json"
