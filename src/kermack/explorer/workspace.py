"""What the server keeps: the model that it was started with, recent models and results, and uploads."""

import os
import re
import secrets
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from kermack.explorer.form import Form
from kermack.language.load import builtin_names, builtin_text, is_builtin, model_file, parse, translated_model
from kermack.model.model import Model
from kermack.reports.commands import command_line
from kermack.support.errors import InputError
from kermack.support.result import Result
from kermack.surveillance.formats.detect import Upload

R = TypeVar("R", bound=Result)


class Answer(NamedTuple, Generic[R]):
    """A result, and the words of the command that gives it."""

    result: R
    words: list[str]

    def common(self) -> dict[str, Any]:
        """What the page shows with any view."""
        return {"command": command_line(self.words), "warnings": self.result.warnings}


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
    """Only a model that was opened from a file has a folder; without one, nothing on the disk is read."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.reopen()
        self.folder = None if is_builtin(name) else Path(os.path.expanduser(name)).absolute().parent
        self.builtins = {each: builtin_text(each) for each in builtin_names()}
        self._models, self._uploads = Recent(8), Recent(3)
        self._results: dict[str, Recent] = {}

    def reopen(self) -> None:
        self._opened = model_file(self.name)
        self.text = self._opened.text

    def model(self, form: Form, *, afresh: bool = False) -> Model:
        """The editor's model. While its text is the same, so is the object, and nothing is compiled again."""
        text, source = form.get("text", str), self.source(form)
        known = self._models.get((text, source))
        if known and not (afresh and known.files):
            return known
        if self._opened.imported and text == self.text:
            return self._models.put((text, source), translated_model(self._opened, source))
        files: dict[str, bytes] | None = None if self.folder else {}
        model = parse(text, files=files, folder=self.folder, source=source, confined=True)
        return self._models.put((text, source), model)

    def source(self, form: Form) -> str:
        """What a command calls the model: its own name, or once it is edited, that of its download."""
        name = form.text("name") or self.name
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
