from typing import TypedDict

from kermack.support.docstrings import entries, sections, with_options


class Steps(TypedDict, total=False):
    """Parameters
    ----------
    rtol, atol : float
        Tolerances.

        A second paragraph.
    origin : date
        In general.
    """

    rtol: float
    atol: float
    origin: str


class Solver(Steps, total=False):
    """More.

    Parameters
    ----------
    threads : int
        How many.
    """

    threads: int


def solve():
    """Solve.

    Parameters
    ----------
    origin : date
        In particular.
    **options
        The solver's.

    Returns
    -------
    Run
    """


def test_inherited_options_replace_the_starred_entry_and_a_functions_own_entry_stands():
    parts = sections(with_options(solve.__doc__, Solver, Solver.__annotations__))
    found = list(entries(parts["Parameters"]))
    assert [names for names, _ in found] == [["origin"], ["rtol", "atol"], ["threads"]]
    assert found[0][1].endswith("In particular.") and found[1][1].endswith("A second paragraph.")
    assert (parts[""], parts["Returns"]) == ("Solve.", "Run")


def test_a_shared_entry_names_only_the_options_that_are_unpacked():
    assert "\natol : float\n    Tolerances." in with_options(solve.__doc__, Solver, ["atol"])


def test_a_docstring_that_python_has_stripped_stays_absent():
    assert with_options(None, Solver, ["threads"]) is None
