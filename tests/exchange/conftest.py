import pytest

import kermack as km


@pytest.fixture
def sbml(tmp_path):
    """Saves parts from `sbml_files`, or a whole text, and gives the file's path."""
    from tests.exchange.sbml_files import document

    def save(*parts, name="model.xml", **more):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(parts[0] if isinstance(parts[0], str) else document(*parts, **more), encoding="utf-8")
        return path

    return save


@pytest.fixture
def solved(sbml):
    """The outputs `show` of a model of those parts, at the times `at`."""

    def solve(*parts, show, at, **options):
        run = km.run(sbml(*parts), show=show.split(), at=at, rtol=1e-10, **options)
        return {name: run[name].tolist() for name in show.split()}

    return solve
