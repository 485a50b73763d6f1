"""COVID-19 in Switzerland in 2020, from reported cases and a serosurvey together.

    python examples/switzerland.py FILE [FOLDER]

FILE has the columns day, cases, positive and tested. The measures began on day 42. The daily cases are the
Federal Office of Public Health's, as in github.com/charlesm93/disease_transmission_workflow. The survey is
one row: in Geneva, 83 of 775 people had antibodies on day 97. The model is switzerland.epi, beside this file.
"""

import sys
import warnings
from pathlib import Path

import kermack as km

MODEL = Path(__file__).with_name("switzerland.epi")
FREE = ["beta", "gamma", "a", "i0", "e0", "p", "phi", "eta", "nu", "xi"]

EXPLANATION = """
Cases alone cannot tell a large epidemic that is seldom reported from a small one that often is. The one row
of the survey settles it: {p:.1%} of infections were reported ({low:.1%} to {high:.1%}). The figure of the
priors shows what the data taught: much about p and nu, and little about xi.
"""


def main(file, folder):
    warnings.simplefilter("ignore", km.KermackWarning)  # they are printed below
    fit = km.fit(MODEL, file, free=FREE, posterior=True)
    print(fit, *(f"warning: {each}" for each in fit.warnings), sep="\n")
    fit.to_pandas().to_csv(folder / "switzerland.csv", index=False)
    for view in ("fit", "priors"):
        km.plot(fit, view=view).savefig(folder / f"switzerland-{view}.png")
    low, high = fit.intervals["p"]
    print(EXPLANATION.format(p=fit.estimates["p"], low=low, high=high))


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3) or not Path(sys.argv[1]).is_file():
        sys.exit(__doc__)
    destination = Path(*sys.argv[2:3])
    destination.mkdir(parents=True, exist_ok=True)
    main(sys.argv[1], destination)
