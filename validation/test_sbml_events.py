"""Random sets of SBML events, against the specification's own procedure followed step by step."""

import random

import pytest

import kermack as km
from tests.exchange.sbml_files import document, event, parameter

NAMES, END, TRIALS = ("a", "b", "c"), 12, 120


def random_event(rng, priority):
    """Its formulas read alike in Python and in libsbml. All happens at whole times, so events often meet."""
    x, y, z = (rng.choice(NAMES) for _ in range(3))
    timed, held = f"time >= {rng.randrange(5)}", f"{x} {rng.choice(['>', '<', '>='])} {rng.randrange(4)}"
    window = f"{timed} && time < {rng.randrange(3, 8)}"
    return {
        "trigger": rng.choice([timed, timed, held, f"{timed} && {held}", window]),
        "settings": {y: rng.choice([f"{z} + 1", f"3 - {z}", f"{y} - {z}", str(rng.randrange(4))])},
        "delay": rng.choice([None, None, None, 1, 2, f"abs({z})"]),
        "priority": priority,
        "persistent": rng.random() < 0.6,
        "before": rng.random() < 0.4,
        "at_trigger": rng.random() < 0.4,
    }


def by_the_specification(events, values):
    """The values at each whole time; or None, if events go on setting one another off."""
    held, waiting, rows = [each["before"] for each in events], [], []

    def value(formula):
        return eval(str(formula).replace("&&", "and"), {"abs": abs}, values)

    def assigned(own):
        return {name: value(formula) for name, formula in own["settings"].items()}

    for time in range(END + 1):
        values["time"] = time
        for _ in range(30):
            for number, own in enumerate(events):
                now = value(own["trigger"])
                if now and not held[number]:
                    waiting.append((time + value(own["delay"] or 0), own, assigned(own)))
                if not now and not own["persistent"]:
                    waiting = [each for each in waiting if each[1] is not own]
                held[number] = now
            if not (due := [k for k, each in enumerate(waiting) if each[0] <= time]):
                break
            _, own, taken = waiting.pop(max(due, key=lambda k: waiting[k][1]["priority"]))
            values |= taken if own["at_trigger"] else assigned(own)
        else:
            return None
        rows.append([values[name] for name in NAMES])
    return rows


@pytest.mark.parametrize("seed", range(TRIALS))
def test_events_act_as_the_specification_says(seed, tmp_path):
    rng, expected = random.Random(seed), None
    while expected is None:
        events = [random_event(rng, priority) for priority in rng.sample(range(9), rng.randint(1, 4))]
        values = {name: rng.randrange(3) for name in NAMES}
        expected = by_the_specification(events, dict(values))
    parts = [*(parameter(*pair) for pair in values.items()), *(event(**each) for each in events)]
    (tmp_path / "m.xml").write_text(document(*parts))
    run = km.run(tmp_path / "m.xml", at=range(END + 1), show=NAMES)
    assert [[run[name][row] for name in NAMES] for row in range(END + 1)] == expected
