"""Each library's way to solve a problem for many values of its parameter."""

import math
import os
import sys
import warnings
from functools import cache

import numpy as np

from benchmarks.racing.problems import ATOL, CHECKED_RUNS


class Entrant:
    """The search tries each of `methods` for its loosest tolerance, then each of `tunings` on the best."""

    name = module = ""
    methods = tunings = ()
    tightest = 14  # the tightest tolerance, as a power of a tenth
    tightening = 0.0  # a factor of the tolerance that might make it faster

    @classmethod
    def keep_to_avx2(cls):
        """Before anything is compiled."""

    def __init__(self, problem):
        self.problem, self.single, self.stiff = problem, problem.runs == 1, problem.jacobian is not None

    def solver(self, method, tolerance, tuning):
        """A function from the parameter's values to the library's own result. Compiling is done here."""
        raise NotImplementedError

    def table(self, result):
        """That result as [run][time][output]. Not timed."""
        return np.asarray(result)

    def runs(self, tuning):
        """How many are timed."""
        return CHECKED_RUNS if self.single else self.problem.runs

    def values(self, tuning):
        """Sorted, at no cost to a peer, so that the runs of a batch take about the same steps."""
        return np.sort(self.problem.values(self.runs(tuning)))

    def driver(self, method, tolerance, tuning):
        """Like `solver`, but doing only the part that is Python's; None if it all is."""
        raise NotImplementedError


class Kermack(Entrant):
    name, module, tunings = "Kermack", "kermack", ("",)

    @classmethod
    def keep_to_avx2(cls):
        import llvmlite.binding as llvm

        from kermack.codegen.llvm import jit

        features = llvm.get_host_cpu_features()
        features.update({name: False for name in features if name.startswith(("avx512", "avx10", "evex"))})
        llvm.get_host_cpu_features = lambda: features
        jit.LONG_TEXT = sys.maxsize  # a subprocess would see the processor as it is
        assert jit.host_width() <= 4

    def __init__(self, problem):
        import kermack

        super().__init__(problem)
        self.km, self.model = kermack, kermack.parse(problem.text)
        self.methods = ("auto", "rosenbrock") if self.stiff else ("auto", "rk45", "dop853")

    def values(self, tuning):
        """In random order: Kermack sorts them itself, within its own time."""
        return self.problem.values(self.runs(tuning))

    def solver(self, method, tolerance, tuning, times=None):
        options = self.options(method, tolerance, times)
        if self.single:
            prepared = self.km.prepare(self.model, self.problem.vary, **options)
            return lambda values: [prepared(vector) for vector in values[:, None]]
        return lambda values: self.km.sweep(self.model, {self.problem.vary: values}, **options)

    def options(self, method, tolerance, times):
        options = {"method": method, "rtol": tolerance, "atol": ATOL, "threads": 1, "show": self.problem.show}
        return options | {"at": self.problem.times if times is None else times}

    def table(self, result):
        return np.array(result) if self.single else np.stack(list(result.values.values()), axis=-1)

    def driver(self, method, tolerance, tuning):
        solve = self.solver(method, tolerance, tuning, times=self.problem.times * 1e-12)
        return solve if self.single else lambda values: solve(values[:8])


class KermackRun(Kermack):
    """One run at a time with nothing prepared: each call checks its options and builds a result."""

    name = "km.run"

    def solver(self, method, tolerance, tuning, times=None):
        km, model, name, options = (
            self.km,
            self.model,
            self.problem.vary,
            self.options(method, tolerance, times),
        )
        return lambda values: [km.run(model, params={name: value}, **options) for value in values]

    def table(self, result):
        return np.array([np.stack(list(run.values.values()), axis=-1) for run in result])


class SciPy(Entrant):
    name, module, tunings = "SciPy", "scipy", ("",)

    def __init__(self, problem):
        super().__init__(problem)
        self.methods = ("odeint",) if self.stiff else ("odeint", "DOP853")  # Radau and BDF are slower still
        self.maths = np if problem.array_rates else math
        # Arithmetic on Python's floats is several times as fast as on NumPy's scalars.
        self.rates = problem.array_rates or (lambda t, y, p, maths: problem.rates(t, y.tolist(), p, maths))

    def runs(self, tuning):
        return CHECKED_RUNS

    def solver(self, method, tolerance, tuning, rates=None):
        from scipy.integrate import odeint, solve_ivp

        problem, rates = self.problem, rates or self.rates
        grid, options = np.append(0, problem.times), {"rtol": tolerance, "atol": ATOL}
        lsoda = {"Dfun": problem.jacobian, "tfirst": True, "mxstep": 100_000, **options}

        def one(p):
            if method == "odeint":
                return odeint(rates, problem.start, grid, (p, self.maths), **lsoda)[1:]
            span = 0, grid[-1]
            return solve_ivp(
                rates, span, problem.start, method, grid[1:], args=(p, self.maths), **options
            ).y.T

        def solve(values):
            with warnings.catch_warnings(action="ignore"):  # a tolerance that fails shows in its error
                return [one(p) for p in values.tolist()]

        return solve

    def driver(self, method, tolerance, tuning):
        if method != "odeint":
            return None
        calls = []

        def noted(t, y, p, maths):
            calls.append((t, y.copy(), p, maths))
            return self.rates(t, y, p, maths)

        self.solver(method, tolerance, tuning, noted)(self.values(tuning))
        return lambda values: [np.asarray(self.rates(*call)) for call in calls]


class Diffrax(Entrant):
    """One `jit` round one `vmap`, in double precision, without the checks that raise."""

    name, module = "diffrax", "diffrax"

    @classmethod
    def keep_to_avx2(cls):
        os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} --xla_cpu_max_isa=AVX2".strip()

    def __init__(self, problem):
        super().__init__(problem)
        self.methods = ("Kvaerno5", "Kvaerno3") if self.stiff else ("Tsit5", "Dopri8")
        sizes = (1,) if self.single else (256, 32, 2048)
        layouts = ("array",) if problem.array_rates or self.stiff else ("tuple", "array")
        self.tunings = tuple(f"{size} at once, state as {layout}" for layout in layouts for size in sizes)
        self.compiled = cache(self._compile)

    def runs(self, tuning):
        return CHECKED_RUNS if self.single else max(int(tuning.split()[0]), 256 if self.stiff else 2048)

    def _compile(self, method, tuning):
        diffrax, jax = double_precision_diffrax()
        problem, jnp, as_tuple = self.problem, jax.numpy, tuning.endswith("tuple")
        pack = (lambda y: tuple(map(jnp.asarray, y))) if as_tuple else jnp.asarray
        term = diffrax.ODETerm(lambda t, y, p: pack((problem.array_rates or problem.rates)(t, y, p, jnp)))
        gains = {"pcoeff": 0.3, "icoeff": 0.4} if self.stiff else {}

        def one(p, tolerance):
            return diffrax.diffeqsolve(
                term, getattr(diffrax, method)(), 0.0, problem.times[-1], None, pack(problem.start), p,
                saveat=diffrax.SaveAt(ts=problem.times), max_steps=20_000, throw=False,
                stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=ATOL, **gains),
            ).ys  # fmt: skip

        return jax.jit(one if self.single else jax.vmap(one, (0, None)))

    def solver(self, method, tolerance, tuning, compiled=None):
        _, jax = double_precision_diffrax()
        compiled, size = compiled or self.compiled(method, tuning), int(tuning.split()[0])

        def solve(values):
            blocks = values if self.single else np.resize(values, max(size, len(values))).reshape(-1, size)
            return [jax.block_until_ready(compiled(block, tolerance)) for block in blocks]

        return solve

    def table(self, result):
        blocks = [np.stack(block, axis=-1) if isinstance(block, tuple) else block for block in result]
        return np.reshape(blocks, (-1, len(self.problem.times), self.problem.saved))[:CHECKED_RUNS]

    def driver(self, method, tolerance, tuning):
        _, jax = double_precision_diffrax()
        return self.solver(method, tolerance, tuning, jax.jit(lambda p, tolerance: p * tolerance))


def double_precision_diffrax():
    os.environ.setdefault("EQX_ON_ERROR", "nan")
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)
    return diffrax, jax


class Heyoka(Entrant):
    """One batch integrator, reset for each batch. Its tolerance only chooses the order of its series."""

    name, module, methods = "heyoka", "heyoka", ("taylor",)
    tightest = 18
    tightening = math.exp(-4)  # two orders more
    widest = math.inf  # batch
    MAX_STEPS = 20_000  # it has no stiff method

    @classmethod
    def keep_to_avx2(cls):
        """It has no switch for that, but a batch of four fills only AVX2's width."""
        import heyoka

        if heyoka.recommended_simd_size() > 4:
            cls.widest = 4
            print("heyoka is held to batches of 4, though with AVX-512's 32 registers. A processor without")
            print("AVX-512 would let it take larger batches, so prefer the ratios measured on one.")

    def __init__(self, problem):
        import heyoka

        super().__init__(problem)
        self.hy, width = heyoka, min(heyoka.recommended_simd_size(), self.widest)
        if self.single:
            self.tunings = ("scalar",)
        elif problem.array_rates:  # compact mode is its advice for a large system
            self.tunings = (
                f"{width} in a compact batch",
                f"{width} in a batch",
                f"{2 * width} in a batch",
            )
        else:
            self.tunings = tuple(f"{width * multiple} in a batch" for multiple in (1, 2, 4, 8, 16))
        if not self.single:
            self.tunings = tuple(each for each in self.tunings if int(each.split()[0]) <= self.widest)
        self.integrator = cache(self._integrator)

    def _integrator(self, order, tuning):
        hy, problem = self.hy, self.problem
        states = hy.make_vars(*(f"y{index}" for index in range(len(problem.start))))
        system = list(zip(states, problem.rates(hy.time, states, hy.par[0], hy), strict=True))
        options = {"tol": math.exp(3 - 2 * order), "fast_math": True, "compact_mode": "compact" in tuning}
        if self.single:
            return hy.taylor_adaptive(system, list(problem.start), **options)
        start = np.repeat(np.array(problem.start)[:, None], int(tuning.split()[0]), axis=1)
        return hy.taylor_adaptive_batch(system, start, force_avx512=True, **options)

    def solver(self, method, tolerance, tuning, times=None):
        integrator = self.integrator(math.ceil(1 - math.log(tolerance) / 2), tuning)
        state, parameters = integrator.state, integrator.pars
        grid, start = (
            np.append(0, self.problem.times if times is None else times),
            np.array(self.problem.start),
        )

        def one(value):
            integrator.time, state[:], parameters[0] = 0.0, start, value
            return integrator.propagate_grid(grid)[-1]

        if self.single:
            return lambda values: [one(value) for value in values]
        size = integrator.batch_size
        grids, starts = np.repeat(grid[:, None], size, axis=1), np.repeat(start[:, None], size, axis=1)

        def batch(values):
            integrator.set_time(0.0)
            state[:], parameters[0] = starts, values
            return integrator.propagate_grid(grids, max_steps=self.MAX_STEPS)[-1]

        return lambda values: [
            batch(block) for block in np.resize(values, max(size, len(values))).reshape(-1, size)
        ]

    def table(self, result):
        runs = np.array(result) if self.single else np.concatenate(result, axis=-1).transpose(2, 0, 1)
        return runs[:CHECKED_RUNS, 1:]

    def driver(self, method, tolerance, tuning):
        return self.solver(method, tolerance, tuning, times=[])


ENTRANTS = {kind.module: kind for kind in (Kermack, Heyoka, Diffrax, SciPy)}
