import numpy as np
import pytest

from kermack.codegen.derivatives.densities import DENSITIES, log_density_of
from kermack.distributions.registry import BY_KEY
from kermack.simulation.gradients.graph import Graph, Player

RANGES = {
    "p": (0.01, 0.99),
    "lo": (0.01, 1),
    "hi": (2, 9),
    "k": (0.05, 1e6),
    "n": (5, 5000),
    "sdlog": (0.1, 2),
}


def test_each_compiled_density_and_its_gradient_are_its_familys_own():
    graph, rng, cases = Graph(), np.random.default_rng(0), []
    for family in map(BY_KEY.get, DENSITIES):
        ranges = (np.log(RANGES.get(name, (0.7, 12))) for name in family.parameters)
        arguments = np.exp([rng.uniform(low, high, 16) for low, high in ranges])
        x = family.draw(rng, (16,), *arguments)
        nodes = graph.inputs(1 + len(arguments))
        cases.append(
            (
                family,
                np.vstack([x, arguments]),
                nodes,
                graph.apply(log_density_of(family), *(nodes[n] for n in range(len(nodes.ids)))),
            )
        )
    player = Player(graph, 16)
    for _, values, nodes, result in cases:
        player.values[nodes.ids], player.adjoints[result.ids] = values, 1.0
    player.forward(after=False)
    player.reverse(after=False)
    for family, values, nodes, result in cases:
        assert player.values[result.ids] == pytest.approx(family.log_density(*values), abs=1e-9), family.key
        for place in range(family.counts, len(values)):
            step = 1e-6 * np.abs(values) * (np.arange(len(values)) == place)[:, None]
            change = (family.log_density(*values + step) - family.log_density(*values - step)) / 2
            found = player.adjoints[nodes.ids[place]] * step[place]
            assert found == pytest.approx(change, rel=1e-5, abs=1e-10), family.key
