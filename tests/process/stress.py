"""A program in which eight threads make their first calls at once. It fails unless they get the results that
one thread gets, and leave the process as it was. With `fork`, children are forked all the while."""

import builtins
import io
import json
import logging
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor, wait

import kermack as km

ARRIVALS = "param rate = 1 in [0, 20]\nstate X = 0\nflow arrival: -> X at rate"
COUNTS = {"day": [1, 2, 3, 4], "n": [3, 5, 2, 6]}
FITTING = {"observe": "n = new(arrival)", "free": "rate", "loss": "poisson"}
LONG_FILE = ("day, cases\n" + "".join(f"{day}, {day % 7}\n" for day in range(1, 70_000))).encode()


def fitted_and_loaded():
    with tempfile.TemporaryDirectory() as folder:
        km.fit(km.parse(ARRIVALS), COUNTS, **FITTING).save(path := os.path.join(folder, "fit.json"))
        return km.load_fit(path)


def forecast_and_scored():
    forecast = km.forecast(km.parse(ARRIVALS), COUNTS, **FITTING)
    return km.score(forecast.to_pandas(), {"day": [5, 6, 7, 8], "n": [4, 2, 6, 3]})


def drawn():
    km.plot(km.run("sir"), log=True).savefig(picture := io.BytesIO(), dpi=40)
    return picture.getvalue().hex()


CALLS = [
    drawn,
    lambda: km.run("sir", method="bdf"),
    lambda: km.data(io.BytesIO(LONG_FILE))["cases"].sum(),
    lambda: km.fit(km.parse(ARRIVALS), COUNTS, posterior=True, seed=1, **FITTING),
    lambda: km.analyze("sir"),
    forecast_and_scored,
    lambda: km.sensitivity("sir", samples=64, seed=1),
    lambda: km.compare("sir", scenario="slower: beta = 0.9 * beta"),
    lambda: km.run("sir"),
    lambda: km.run("sir", method="adams").to_pandas().to_csv(),
    lambda: km.run("sir", method="gillespie", replicates=20, seed=1),
    lambda: km.sweep("sir", {"beta": "0.2:0.0005:0.5"}, at=[50]),
    lambda: km.prepare("sir", ["beta"], at=[10, 50])([0.3]).tolist(),
    lambda: km.solve(lambda t, y: -y, (0, 1), [1.0]),
    lambda: km.phase("sir", "S", "I"),
    lambda: km.converge("sir", method="rk4"),
    lambda: km.check("seir"),
    lambda: km.models(),
    fitted_and_loaded,
]


def answer(number):
    result = CALLS[number]()
    return json.dumps(result.to_dict() if hasattr(result, "to_dict") else result)


def settings():
    """Those that importing a library does not change."""
    found = [sys.stdout, sys.stderr, dict(os.environ), signal.getsignal(signal.SIGINT), logging.root.level]
    return [*found, logging.root.manager.disable, os.getcwd()]


def later_settings():
    import matplotlib
    import numpy as np

    return [
        list(warnings.filters),
        warnings._showwarnmsg_impl,
        dict(dict.items(matplotlib.rcParams)),
        np.geterr(),
        np.get_printoptions(),
        np.random.get_state()[1].tobytes(),
        builtins.print,
    ]


def together(numbers, meanwhile):
    start = threading.Barrier(8)
    with ThreadPoolExecutor(8, initializer=start.wait) as pool:
        futures = [pool.submit(answer, number) for number in numbers]
        while wait(futures, 0.002).not_done:
            meanwhile()
        return [future.result() for future in futures]


def main():
    numbers, before, changed, forked = list(range(len(CALLS))), settings(), [], []

    def watch():
        if settings() != before:
            changed.append(settings())

    def fork():
        if len(forked) < 3:
            number = len(forked)
            with multiprocessing.get_context("fork").Pool(1) as pool:
                forked.append(pool.apply_async(answer, [number]).get(timeout=100))

    first = together(numbers, fork if "fork" in sys.argv else watch)
    serial = [answer(number) for number in numbers]
    assert [number for number in numbers if first[number] != serial[number]] == []
    assert forked == serial[: len(forked)] and bool(forked) == ("fork" in sys.argv)
    if not forked:
        later = later_settings()

        def watch_figures():
            watch()
            if later_settings()[2] != later[2]:
                changed.append("rcParams")

        sys.setswitchinterval(1e-4)
        assert together(numbers, watch_figures) == serial
        assert later_settings() == later
    assert not changed and settings() == before
    print("the same")


if __name__ == "__main__":
    warnings.simplefilter("ignore", km.KermackWarning)
    sys.modules["h5py"] = None  # emcee imports it where it can; docs/limits.md has what it does to a fork
    warnings.filterwarnings("ignore", "This process .* is multi-threaded")
    main()
