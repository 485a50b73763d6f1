import pytest

import kermack as km

pytestmark = pytest.mark.filterwarnings("ignore::kermack.KermackWarning")


def labels(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_the_phase_portrait_has_every_part_on_the_axes_asked_for():
    (axes,) = km.plot(km.phase("sir", "S", "I", starts="S=600,I=20"), xlim=(0, 800), ylim="0..300").axes
    assert (axes.get_xlim(), axes.get_ylim(), axes.get_xlabel(), axes.get_ylabel()) == (
        (0, 800),
        (0, 300),
        "S",
        "I",
    )
    wanted = [
        "from (600, 20)",
        "direction of change",
        "S' = 0",
        "I' = 0",
        "line of equilibria",
        "threshold S = 333.33",
    ]
    assert labels(axes) == wanted


def test_a_plane_that_is_not_closed_has_no_field():
    (axes,) = km.plot(km.phase("seir", "S", "I"), log=True).axes
    assert not axes.collections and all(label.startswith("from") for label in labels(axes))


def test_equations_are_drawn_as_the_flows_that_they_stand_for(kermack, tmp_path):
    path = tmp_path / "model.epi"
    path.write_text(
        "# Costs in $ and $\nstate S = 9\nstate I = 1\nstate R = 0\nstate W = 0\n"
        "S' = -S*W\nI' = S*W - 0.2*I\nR' = 0.2*I\nW' = 3*I - 4*W"
    )
    arrows = km.analyze(path, algebra_seconds=0)._diagram().arrows
    assert {(a.source, a.target, a.infects, a.influence) for a in arrows} == {
        ("S", "I", True, False),
        ("I", "R", False, False),
        ("I", "W", False, True),
        ("W", None, False, False),
    }
    assert kermack("analyze", path, "--plot", tmp_path / "flows.svg").code == 0
    assert "Costs in $ and $" in (tmp_path / "flows.svg").read_text()
