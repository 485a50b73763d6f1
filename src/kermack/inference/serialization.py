"""The file that holds a fit. docs/fitting.md describes it; a release must open every earlier version."""

from __future__ import annotations

import base64
import json
import math
import os
from collections.abc import Callable
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from kermack.inference.data.streams import Streams
from kermack.inference.filtering.fitting import FilterRecord
from kermack.inference.filtering.report import LEVELS
from kermack.inference.record import FitRecord
from kermack.inference.spec import MAX_PARTICLES, FitSpec, fit_spec
from kermack.language.load import parse
from kermack.options.numbers import as_integer
from kermack.simulation.values import as_number
from kermack.support.errors import InputError
from kermack.support.files import input_path, replacing
from kermack.support.result import plain
from kermack.support.version import __version__
from kermack.surveillance.series import Series

FORMAT = "kermack-fit"
VERSION = 2
LARGEST_FILE = 500_000_000
_DAMAGE = (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError, RecursionError)

T = TypeVar("T")


def write(path: str | os.PathLike[str], record: FitRecord, results: dict[str, Any]) -> None:
    """`results` are the fit's public numbers and its warnings."""
    spec, series = record.spec, record.spec.series

    def timed(value: Any) -> Any:
        """A date as it is, but a moment within a day as model time, since only dates are read back."""
        if isinstance(value, datetime | np.datetime64):
            return as_number(record.objective.forward.model, value)
        return value

    content = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"kermack {__version__}",
        "model": {
            "name": Path(spec.model.source).name,
            "text": spec.model.text,
            "files": {name: base64.b64encode(data).decode() for name, data in spec.model.files},
        },
        "options": {
            **spec.stated,
            "map": spec.map,
            "free": {name: ends and [timed(end) for end in ends] for name, ends in spec.free.items()},
            "params": {name: timed(value) for name, value in spec.params.items()},
            "rescale": spec.rescale,
            "posterior": spec.posterior,
            "draws": spec.draws if spec.posterior else None,
            "filter": spec.filter,
            "particles": spec.particles,
            "seed": spec.seed,
            "location": spec.location,
            "origin": spec.origin,
            "grid": record.grid,
            "solver": {name: value for name, value in spec.solver.items() if name != "threads"},
        },
        "data": {
            **{
                name: getattr(series, name)
                for name in ("time", "since", "values", "period", "time_name", "time_unit")
            },
            "own_since": {
                name: own for name, own in spec.streams.since.items() if (own != series.since).any()
            },
            "columns": {name: columns for name, columns in spec.streams.covariates.items() if columns},
            "waves": sorted(series._waves),
        },
        "results": {
            **results,
            "minima": record.minima,
            "times": record.time_names,
            "led_by_priors": record.led_by_priors,
            "profiles": record.profiles,
            "grid_loss": record.grid_loss,
            "chains": record.chains,
            "filtered": record.filtered and vars(record.filtered),
        },
    }
    sections = (
        f" {json.dumps(key)}: {json.dumps(part, allow_nan=False, default=str)}"
        for key, part in plain(content).items()
    )
    text = "{\n" + ",\n".join(sections) + "\n}\n"
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def read(path: str | os.PathLike[str], build: Callable[..., T]) -> T:
    """`build` is called with the fields of a `Fit`. What it raises counts as damage to the file too."""
    content = _content(path)
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(
            f"'{path}' is not a saved fit; write one with 'kermack fit ... --save FILE.json' (not --json)"
        )
    version = content.get("version")
    if isinstance(version, int | float) and version > VERSION:
        raise InputError(
            f"'{path}' is in version {version} of the format, which is newer than this Kermack "
            f"({__version__}) knows: it reads up to version {VERSION}; upgrade Kermack to open it"
        )
    try:
        if version == 1:
            content = _from_version_1(content)
        elif version != VERSION:
            raise ValueError(f"its version is {version!r}")
        spec = _spec(content["model"], content["options"], content["data"])
        return build(**_results(content["results"], spec), _record=_record(content["results"], spec))
    except _DAMAGE as error:
        detail = f"it has no {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"'{path}' is damaged ({detail}); fit and save it again") from None


def _from_version_1(content: dict[str, Any]) -> dict[str, Any]:
    """There, every series had the table's periods, and none read another column."""
    data = {**content["data"], "own_since": {}, "columns": {}, "waves": []}
    return {**content, "options": {**content["options"], "map": False}, "data": data}


def _content(path: str | os.PathLike[str]) -> Any:
    try:
        with open(input_path(path), "rb") as file:
            data = file.read(min(os.fstat(file.fileno()).st_size or LARGEST_FILE, LARGEST_FILE) + 1)
        if len(data) > LARGEST_FILE:
            raise InputError(f"'{path}' is larger than {LARGEST_FILE // 10**6} MB, the limit for a saved fit")
        return json.loads(data)
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"cannot read '{path}': {error.strerror or error}; name a file that --save wrote"
        ) from None
    except (ValueError, TypeError, RecursionError):
        if str(path).lower().endswith(".epi"):
            raise InputError(
                f"'{path}' is a model, and not a saved fit; write one with 'kermack fit ... --save "
                "FILE.json', or for a page of the model itself, use 'kermack run ... --report FILE.html'"
            ) from None
        raise InputError(
            f"'{path}' is not a saved fit, or was cut short: it is not valid JSON; save the fit again"
        ) from None


def _spec(model: dict[str, Any], options: dict[str, Any], data: dict[str, Any]) -> FitSpec:
    files = {name: base64.b64decode(text, validate=True) for name, text in model["files"].items()}
    kind = "datetime64[D]" if isinstance(data["time"][0], str) else "float64"
    time, since = (np.array(data[key], dtype=kind).reshape(len(data["time"])) for key in ("time", "since"))
    if not ((time[1:] > time[:-1]).all() and (since <= time).all() and data["period"] > 0):
        raise ValueError("its times are out of order")
    values = {column: _array(data["values"][column], len(time)) for column in data["values"]}
    series = Series(
        time,
        since,
        values,
        float(data["period"]),
        str(data["time_name"]),
        data["time_unit"],
        _waves=frozenset(data["waves"]),
    )
    series._in_model_time("days")
    own = {
        name: np.array(data["own_since"].get(name, since), dtype=kind).reshape(len(time)) for name in values
    }
    columns = {
        name: {key: _array(column, len(time)) for key, column in data["columns"].get(name, {}).items()}
        for name in values
    }
    spec = fit_spec(
        parse(model["text"], files=files, source=str(model["name"])),
        Streams(series, own, columns),
        observe=options["observe"],
        map=bool(options["map"]),
        free={name: ends and (ends[0], ends[1]) for name, ends in options["free"].items()},
        grid={name: _array(values, -1) for name, values in options["grid"].items()},
        params=dict(options["params"]),
        loss=options["loss"],
        rescale=bool(options["rescale"]),
        dispersion=tuple(map(str, options["dispersion"])),
        posterior=bool(options["posterior"]),
        draws=options.get("draws"),
        filter=options.get("filter"),
        particles=options.get("particles"),
        seed=options["seed"],
        **options["solver"],
    )
    spec.usable()  # raises if a series or a column is not there
    location = options["location"] and str(options["location"])
    return replace(spec, origin=_date(options["origin"]) or spec.origin, location=location)


def _record(results: dict[str, Any], spec: FitSpec) -> FitRecord:
    size = len(results["estimates"]) + len(spec.estimated_ks)
    minima = _array(results["minima"], len(results["minima"]), size)
    chains, grid_loss = results["chains"], results["grid_loss"]
    if chains is not None:
        chains = _array(chains, len(chains), len(chains[0]), size + len(results["derived"]))
    if not len(minima) or np.isnan(minima).any() or (chains is not None and not chains.size):
        raise ValueError("it has no best values")
    return FitRecord(
        spec=spec,
        names=tuple(results["estimates"]),
        minima=minima,
        time_names=tuple(results["times"]),
        led_by_priors=tuple(results.get("led_by_priors", ())),
        profiles={name: _array(pair, 2, -1) for name, pair in results["profiles"].items()},
        grid=spec.grid,
        grid_loss=_array(grid_loss, *map(len, spec.grid.values())) if spec.grid else None,
        chains=chains,
        filtered=_filtered(results["filtered"], spec, size) if spec.filter else None,
    )


def _results(results: dict[str, Any], spec: FitSpec) -> dict[str, Any]:
    return {
        "estimates": _numbers(results["estimates"]),
        "intervals": {name: _interval(ends) for name, ends in results["intervals"].items()},
        "derived": {
            name: {
                "value": _number(entry["value"]),
                "interval": entry["interval"] and _interval(entry["interval"]),
            }
            for name, entry in results["derived"].items()
        },
        "scale": _numbers(results["scale"]),
        "dispersion": _numbers(results["dispersion"], math.inf),
        "totals": {column: _numbers(results["totals"][column]) for column in spec.observe},
        "fitted": {
            column: _array(results["fitted"][column], len(spec.series.time)) for column in spec.observe
        },
        "loss": float(results["loss"]),
        "aic": float(results["aic"]),
        "diagnostics": {name: _numbers(entry, math.inf) for name, entry in results["diagnostics"].items()},
        "sampler": results.get("sampler"),
        "origin": _date(results["origin"]),
        "loss_error": float(results["loss_error"]) if spec.filter else None,
        "states": _states(results["states"], len(spec.series.time)) if spec.filter else None,
        "warnings": list(map(str, results["warnings"])),
    }


def _filtered(saved: dict[str, Any], spec: FitSpec, size: int) -> FilterRecord:
    counts, plausible = spec.usable().sum(axis=1), saved["plausible"]
    return FilterRecord(
        as_integer(saved["particles"], "particles", 2, MAX_PARTICLES) if spec.filter == "particle" else None,
        [_array(rows, count, 4) for rows, count in zip(saved["predicted"], counts, strict=True)],
        None if plausible is None else _array(plausible, len(plausible), size),
    )


def _states(saved: dict[str, Any], rows: int) -> dict[str, Any]:
    quantiles = {
        kind: {name: _array(values, len(LEVELS), rows) for name, values in saved[kind].items()}
        for kind in ("filtered", "smoothed")
    }
    return {"t": _array(saved["t"], rows), "levels": _array(saved["levels"], len(LEVELS)), **quantiles}


def _array(values: Any, *shape: int) -> np.ndarray:
    return np.array(values, dtype=float).reshape(shape)


def _date(text: str | None) -> date | None:
    return None if text is None else date.fromisoformat(text)


def _number(value: Any, missing: float = math.nan) -> float:
    return missing if value is None else float(value)


def _numbers(values: dict[str, Any], missing: float = math.nan) -> dict[str, float]:
    return {name: _number(value, missing) for name, value in values.items()}


def _interval(ends: Any) -> tuple[float, float]:
    return _number(ends[0], -math.inf), _number(ends[1], math.inf)
