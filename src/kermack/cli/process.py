"""A command as a process: its streams, its warnings and errors, and its exit status."""

import errno
import io
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from kermack.cli.commands import parse
from kermack.cli.present import use_utf8
from kermack.cli.progress import showing_progress
from kermack.support.errors import InputError, KermackError, KermackWarning

FAILED, BAD_INPUT, BROKEN_PIPE = 1, 2, 141


def execute(arguments: Sequence[str] | None) -> int:
    _prepare_streams()
    try:
        with _warnings_at_the_end(), _libraries_quiet(), showing_progress():
            parse(sys.argv[1:] if arguments is None else arguments)()
            sys.stdout.flush()
    except BrokenPipeError:
        _abandon_output()
        return BROKEN_PIPE
    except KermackError as error:
        return _complain(f"error: {error}", BAD_INPUT if isinstance(error, InputError) else FAILED)
    except MemoryError:
        return _complain("error: out of memory; ask for fewer runs, times or outputs", FAILED)
    except OSError as error:
        _abandon_output()
        if os.name == "nt" and error.errno == errno.EINVAL and not error.filename:  # a closed pipe
            return BROKEN_PIPE
        place = f"'{error.filename}': " if error.filename else ""
        return _complain(f"error: {place}{error.strerror or error}", BAD_INPUT if place else FAILED)
    except Exception as error:
        if os.environ.get("KERMACK_DEBUG"):
            raise
        return _complain(
            f"error: a fault in Kermack itself ({type(error).__name__}: {error}); "
            "please report it, with the details that KERMACK_DEBUG=1 in the environment shows",
            FAILED,
        )
    return 0


def _prepare_streams() -> None:
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:  # closed by the caller
            setattr(sys, name, io.StringIO())
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
            if stream is getattr(sys, f"__{name}__"):  # and not one that a caller has put in its place
                use_utf8(stream)


@contextmanager
def _libraries_quiet() -> Iterator[None]:
    """Matplotlib logs its font cache, and Dask a traceback for what is reported here in words."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        yield
    finally:
        logging.disable(before)


def _abandon_output() -> None:
    """If standard output takes no more, keep Python from complaining of it again on its way out."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _complain(message: str, status: int = 0) -> int:
    with suppress(OSError):
        print(message, file=sys.stderr, flush=True)
    return status


@contextmanager
def _warnings_at_the_end() -> Iterator[None]:
    """Print each of our warnings once, below the table, where it does not scroll away."""
    messages: dict[str, None] = {}
    with warnings.catch_warnings():
        if not os.environ.get("KERMACK_DEBUG"):  # or a filter that makes a warning an error still does
            warnings.simplefilter("ignore")
        warnings.simplefilter("always", KermackWarning)

        def note(message: Warning | str, category: type[Warning], *_: object) -> None:
            if issubclass(category, KermackWarning):
                if str(message).startswith("the fit: "):  # opening a saved fit has said it without that lead
                    messages.pop(str(message).removeprefix("the fit: "), None)
                messages[str(message)] = None

        warnings.showwarning = note  # type: ignore[assignment]
        try:
            yield
        finally:
            for message in messages:
                _complain(f"warning: {message}")
