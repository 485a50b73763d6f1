import kermack as km
from kermack.explorer.sliders import sliders


def test_a_population_and_what_follows_from_others_are_not_offered_for_fitting_at_first():
    model = km.parse("""
        param N = 50000
        param R0 = 2.5
        param gamma = 1 / 6
        param beta = R0 * gamma
        state S = N - 1
        state I = 1
        flow S -> I at beta * S * I / N
        flow I -> at gamma * I
    """)
    assert [each["name"] for each in sliders(model, model)["sliders"] if each["usually_known"]] == [
        "N",
        "beta",
    ]
