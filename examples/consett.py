"""Measles in Consett in 1948: an outbreak from one case, fitted with the chance of each infection.

    python examples/consett.py FILE [FOLDER]

FILE has the weekly notifications in the columns week and cases, as in Measles_Consett_1948.csv of
github.com/kingaa/sbied. The model is consett.epi, beside this file. The fit takes a minute or so.
"""

import sys
import warnings
from pathlib import Path

import kermack as km

MODEL = Path(__file__).with_name("consett.epi")

EXPLANATION = """
The data fix how fast the outbreak grew (R0), and say little of how many were susceptible: twice as
many, infected half as easily and notified half as often, give much the same weeks. So beta, eta and rho have
wide intervals. The leaps of a day are part of the model, and shorter ones give other estimates.
"""


def main(file, folder):
    warnings.simplefilter("ignore", km.KermackWarning)  # they are printed below
    fit = km.fit(MODEL, file, between=(1, 42), free=["beta", "eta", "rho"], method="tau-leap", step=1 / 7)
    print(fit, *(f"warning: {each}" for each in fit.warnings), EXPLANATION, sep="\n")
    fit.save(folder / "consett.json")
    for view in ("fit", "states", "pairs"):
        km.plot(fit, view=view).savefig(folder / f"consett-{view}.png")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3) or not Path(sys.argv[1]).is_file():
        sys.exit(__doc__)
    destination = Path(*sys.argv[2:3])
    destination.mkdir(parents=True, exist_ok=True)
    main(sys.argv[1], destination)
