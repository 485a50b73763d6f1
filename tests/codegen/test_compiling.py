import numpy as np
import pytest
from pytest import approx

import kermack as km
from kermack.codegen.lowering.ode import lower
from kermack.solvers.ode.driver import KernelSpec
from kermack.solvers.ode.methods import tableaux
from kermack.solvers.runtime import kernel
from kermack.solvers.runtime.kernel import compiled


def regions(count):
    return km.parse(
        f"""
        dim age = {", ".join(f"a{i}" for i in range(16))}
        dim region = {", ".join(f"r{i}" for i in range(count))}
        param C[age, age] = 0.1
        param M[region, region] = 0.01
        state S[age, region] = 1
        state I[age, region] = 0.01
        flow [a in age, r in region]: S[a, r] -> I[a, r] at (S[a, r] *
            sum(C[a, b] * M[r, q] * I[b, q] for b in age, q in region))
        """
    )


@pytest.mark.parametrize("counts", [(40, 200), (208, 2000)])
def test_the_code_does_not_grow_with_the_strata(counts):
    """But once, where a table becomes large enough for its zeros to be skipped."""
    few, many = (
        str(KernelSpec(lower(regions(n), ()), tableaux.RK45).generate().builder.module).count("\n")
        for n in counts
    )
    assert few == many


def test_a_double_sum_is_taken_one_dimension_at_a_time():
    loops = lower(regions(20), ()).routine["rates"]
    assert max(len(statement.variables) for loop in loops for statement in loop) == 3
    growth = 16 * 20 * 0.001 * 1.01
    assert km.run(regions(20), at=[5])["I"] == approx(
        np.full((1, 16, 20), 1.01 / (1 + 100 * np.exp(-5 * growth)))
    )


def test_other_numbers_in_the_text_need_no_other_kernel():
    first, second = (lower(km.parse(f"param k = {k}\nstate y = {k}\ny' = -k * y"), ()) for k in (1, 2))
    assert first == second and first.defaults.tolist() != second.defaults.tolist()


def test_one_run_of_a_long_text_is_optimised_only_once_it_pays_and_keeps_its_bits(tmp_path, monkeypatch):
    monkeypatch.setenv("KERMACK_CACHE", str(tmp_path))
    monkeypatch.setattr(kernel, "DRAFTED_TEXTS", range(10**7))
    text = """
        param w = 0.37
        state x = 1
        state v = 0
        state E = 0
        x' = v
        v' = -w^2 * x
        E' = exp(-x^2) * abs(v)^1.5
        when t = 3.3: x = x * 10^0.3
    """

    def result(share):
        monkeypatch.setattr(kernel, "DRAFT_SHARE", share)
        compiled.cache_clear()
        model = km.parse(text)
        return [km.run(model, at=[10, end], method="rk45")["E"].tolist() for end in (3e5, 20)]

    drafted = result(share=1e9)
    assert not list(tmp_path.iterdir())
    assert result(share=1e-9) == drafted and len(list(tmp_path.iterdir())) == 1


def test_a_chain_of_thousands_of_lets_is_solved():
    lets = "\n".join(f"let x{i} = x{i - 1} + 0.001" for i in range(1, 2001))
    assert km.run(km.parse(f"state y = 0\nlet x0 = -y\n{lets}\ny' = x2000"), at=[1])["y"] == approx(
        2 - 2 / np.e
    )


@pytest.mark.parametrize("damage", [lambda code: code[:100], lambda code: code[:-9] + b"x" * 9])
def test_a_damaged_cache_is_compiled_again(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("KERMACK_CACHE", str(tmp_path))
    model = km.parse("state y = 1\ny' = 2")
    for _ in range(2):
        compiled.cache_clear()
        assert km.run(model, at=[1], method="euler", steps=1)["y"] == [3]
        (file,) = tmp_path.iterdir()
        file.write_bytes(damage(file.read_bytes()))
