"""A sweep written to Parquet block by block, which resumes where it stopped.

Each finished block is a whole Parquet file in a folder beside the output. The folder's name holds a digest of
everything that decides the values, so a different sweep never finds these blocks. When all are there, they
become the row groups of the one file that was asked for.
"""

from __future__ import annotations

import glob
import hashlib
import json
import os
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.simulation.engine.batch import Batch, status_words
from kermack.simulation.ensemble.chunks import Ensemble, Tally
from kermack.simulation.ensemble.design import Runs
from kermack.simulation.ensemble.result import MemoryStore, Summary, Sweep, result_of
from kermack.simulation.results.trajectories import unused
from kermack.simulation.times import check_size
from kermack.support.errors import InputError
from kermack.support.files import replacing
from kermack.support.progress import task
from kermack.support.threads import IMPORTING

if TYPE_CHECKING:
    import pyarrow as pa
    import pyarrow.parquet as pq

# The digest is part of the stored format. So it hashes these fixed texts, not a version or a repr.
FORMAT = "0.1.0"
_SETTINGS = (
    "Settings(method={0.method.name!r}, step={0.step}, steps={0.steps}, "
    "rtol={0.rtol}, atol={0.atol}, threads=None)"
)
DIGITS = 16  # of the digest, in the folder's name
_SWEEP, _TALLY = b"kermack.sweep", b"kermack.tally"  # keys of a file's metadata


def checked_path(output: Any) -> Path:
    """Refuses, before any work, what could not be written after it."""
    if not isinstance(output, str | os.PathLike) or Path(output).suffix.lower() != ".parquet":
        raise InputError(
            f"a sweep streams only to a .parquet file, not to {output!r}; for others, use its to_pandas()"
        )
    path = Path(output).expanduser()
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write '{output}': it is a folder or a device; name a file")
    try:
        with IMPORTING:
            import pyarrow.parquet  # noqa: F401
    except ImportError:
        raise InputError("Parquet needs an extra: pip install 'kermack[parquet]'") from None
    return path


class _Verbatim(str):
    def __repr__(self) -> str:
        return str(self)


def digest(ensemble: Ensemble, seed: int | None) -> str:
    """`seed` is the user's, so that a sweep which drew its own is still known again."""
    plan, design, model = ensemble.plan, ensemble.design, ensemble.plan.model
    given = sorted(plan.values.given.items())
    arrays = [
        ensemble.times,
        *(values for _, values in given),
        *(c.values for c in design.lists.values()),
    ]
    facts = (
        (FORMAT, model.text, model.files, model.origin, _Verbatim(_SETTINGS.format(plan.settings))),
        (plan.names, ensemble.names, ensemble.until, seed, next(ensemble.blocks())),
        ([name for name, _ in given], list(design.lists), design.grid, design.replicates),
        [array.shape for array in arrays],
    )
    found = hashlib.sha256(ascii(facts).encode())
    for array in arrays:
        found.update(np.ascontiguousarray(array, dtype="<f8").data)
    return found.hexdigest()[:DIGITS]


class Stream:
    def __init__(self, ensemble: Ensemble, path: Path, seed: int | None) -> None:
        self.ensemble, self.path, self.digest = ensemble, path, digest(ensemble, seed)
        self._target = Path(os.path.realpath(path))
        self.folder = self._target.with_name(f"{self._target.name}.{self.digest}.partial")
        self.tally, self._adopted = Tally(), False

    def solve(self, scheduler: Any) -> list[str]:
        """Solves the blocks that are not yet there, and gives any warnings."""
        begun = os.path.isdir(self.folder)
        missing = [runs for runs in self.ensemble.blocks() if not (begun and self._adopt(runs))]
        left, count = sum(map(len, missing)), len(self.ensemble.design)
        try:
            self._check_room(left + count)
            self.folder.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot write '{self.path}': {error.strerror}; name a file in a folder you can write to"
            ) from None
        try:
            self.ensemble.each(missing, left, scheduler, self._save)
        except BaseException:
            if not any(self.folder.glob("runs-*")):
                self.discard()
            raise
        resumed = f"resumed: {count - left:,} of {count:,} runs were finished before, and were kept"
        return [resumed] * (left < count) + self._other_sweeps()

    def join(self) -> ParquetStore:
        with IMPORTING:
            import pyarrow.parquet as pq

        blocks, whole = list(self.ensemble.blocks()), self.folder / "whole"
        schema = self._read(blocks[0]).schema.with_metadata({_SWEEP: self._mark()})
        with replacing(self.path) as draft, task("Joining the blocks", len(blocks)) as progress:
            # It grows inside the folder, so that a kill leaves nothing large and hidden behind.
            with open(whole, "wb") as file:
                with pq.ParquetWriter(file, schema, **self._encoding(schema)) as writer:
                    for runs in blocks:
                        table = self._read(runs)
                        if table.schema.metadata[_SWEEP] != self._mark():
                            raise InputError(f"another process is writing '{self.path}'; let only one do so")
                        writer.write_table(table, row_group_size=len(table))
                        progress.advance()
                file.flush()
                os.fsync(file.fileno())  # the blocks are about to go
            os.replace(whole, draft)
        self.discard()
        return ParquetStore(self.ensemble, self._target, str(self.path), self._mark())

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _mark(self) -> bytes:
        return json.dumps({"digest": self.digest, "seed": self.ensemble.plan.seed}).encode()

    def _file(self, runs: range) -> Path:
        return self.folder / f"runs-{runs.start + 1:011}.parquet"

    def _adopt(self, runs: range) -> bool:
        """Whether the block is there and sound. Random runs go on with the seed of the first that is."""
        try:
            notes = self._read(runs).schema.metadata
        except InputError:
            return False
        if not self._adopted:
            plan = self.ensemble.plan.with_seed(json.loads(notes[_SWEEP])["seed"])
            self.ensemble, self._adopted = replace(self.ensemble, plan=plan), True
        if notes[_SWEEP] == self._mark():
            self.tally.add(Tally(json.loads(notes[_TALLY])))
        return notes[_SWEEP] == self._mark()

    def _read(self, runs: range) -> pa.Table:
        with IMPORTING:
            import pyarrow as pa
            import pyarrow.parquet as pq

        try:
            with open(self._file(runs), "rb") as file:
                table = pq.ParquetFile(file, page_checksum_verification=True).read()
            if json.loads(table.schema.metadata[_SWEEP])["digest"] == self.digest:
                numbers = table.column(0)
                if len(table) == len(runs) * len(self.ensemble.t) and numbers[0].as_py() == runs.start + 1:
                    return table
        except (OSError, pa.ArrowException, KeyError, TypeError, ValueError):
            pass
        raise InputError(f"the block '{self._file(runs)}' is lost or damaged; run the sweep again to mend it")

    def _save(self, runs: range, batch: Batch) -> None:
        with IMPORTING:
            import pyarrow.parquet as pq

        tally = Tally.of(runs, batch)
        table = _table(result_of(self.ensemble, MemoryStore(batch.saved, batch.codes), [], runs))
        table = table.replace_schema_metadata({_SWEEP: self._mark(), _TALLY: json.dumps(tally.found)})
        with replacing(self._file(runs)) as draft, open(draft, "wb") as file:
            pq.write_table(table, file, **self._encoding(table.schema))
        self.tally.add(tally)

    def _encoding(self, schema: pa.Schema) -> dict[str, Any]:
        """The columns before the outputs repeat themselves; the outputs would not compress."""
        keys = [name for name in schema.names if name not in self.ensemble.names]
        compression = {name: "snappy" if name in keys else "none" for name in schema.names}
        encoding = {"use_dictionary": keys, "write_statistics": keys, "compression": compression}
        return encoding | {"write_page_checksum": True}

    def _check_room(self, runs: int) -> None:
        needed = 8 * runs * len(self.ensemble.t) * len(self.ensemble.names)
        if needed > (free := shutil.disk_usage(self._target.parent).free):
            raise InputError(
                f"'{self.path}' needs {needed / 1e9:,.1f} GB while it is written, and its disk has "
                f"{free / 1e9:,.1f} GB free; use --summary, fewer runs or times, or another disk"
            )

    def _other_sweeps(self) -> list[str]:
        return [
            f"'{folder}' holds the finished blocks of a different sweep, which were not used; "
            "run that sweep again to finish it, or delete the folder"
            for folder in self._target.parent.glob(f"{glob.escape(self._target.name)}.{'?' * DIGITS}.partial")
            if folder != self.folder
        ]


def _table(block: Sweep) -> pa.Table:
    """The block's `to_pandas`, made without pandas, which would take longer than solving and writing."""
    with IMPORTING:
        import pyarrow as pa

    runs, times = np.divmod(np.arange(len(block._runs) * len(block.t)), len(block.t))
    keys = {name: pa.array(column).take(runs) for name, column in block._per_run().items()}
    for name, column in () if isinstance(block, Summary) else block._time_columns().items():
        keys[unused(name, keys)] = pa.array(column).take(times)
    keys = {name if name == "t" else unused(name, block.values): column for name, column in keys.items()}
    return pa.table(keys | {name: values.ravel() for name, values in block.values.items()})


@dataclass(frozen=True)
class ParquetStore:
    """The finished file, as a sweep's store. Only the row groups that hold the wanted runs are read."""

    ensemble: Ensemble
    path: Path
    place: str
    mark: bytes

    def take(self, runs: Runs) -> tuple[np.ndarray, np.ndarray]:
        with IMPORTING:
            import pyarrow as pa
            import pyarrow.parquet as pq

        shape = len(self.ensemble.t), len(self.ensemble.names), len(runs)
        check_size(shape[0] * shape[1] * shape[2], f"it is saved in '{self.place}', to be read in parts")
        saved, codes = np.empty(shape), np.empty(len(runs), np.int8)
        try:
            with open(self.path, "rb") as stream:
                file = pq.ParquetFile(stream, page_checksum_verification=True)
                if (file.schema_arrow.metadata or {}).get(_SWEEP) == self.mark:
                    self._fill(file, np.arange(len(runs)) if isinstance(runs, range) else runs, saved, codes)
                    return saved, codes
        except (OSError, pa.ArrowException):
            pass
        raise InputError(f"'{self.place}' no longer holds this sweep; it was moved, damaged or replaced")

    def _fill(self, file: pq.ParquetFile, runs: np.ndarray, saved: np.ndarray, codes: np.ndarray) -> None:
        with IMPORTING:
            import pyarrow as pa
            import pyarrow.compute as pc

        times, words = len(self.ensemble.t), pa.array(status_words(np.arange(1, 4)))
        status = unused("status", self.ensemble.names)
        for group, block in enumerate(self.ensemble.blocks()):
            here = slice(*np.searchsorted(runs, [block.start, block.stop]))
            if here.stop > here.start:
                table, own = file.read_row_group(group), runs[here] - block.start
                codes[here] = 1 + pc.index_in(table[status].take(own * times), words).to_numpy()
                for row, name in enumerate(self.ensemble.names):
                    saved[:, row, here] = table[name].to_numpy().reshape(-1, times)[own].T
