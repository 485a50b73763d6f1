"""How much did lockdown cut transmission? Deaths in eleven countries, with effects that they share.

    python examples/europe.py DEATHS COUNTRIES [FOLDER]

DEATHS has the columns date, country and deaths. COUNTRIES has country, population, ifr and, for each measure,
the date on which it began. Both are from github.com/ImperialCollegeLondon/covid19model. The model is
europe.epi, beside this file.
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

import kermack as km

MODEL = Path(__file__).with_name("europe.epi")
FREE = ["kappa", "R0", "seeding", "effect", "k"]

EXPLANATION = """
Lockdown cut Rt by {value:.0%} ({low:.0%} to {high:.0%}) in this model. Flaxman and others' renewal model gave
81% (75% to 87%). Most countries took all their measures within two weeks, so the data tell the measures'
joint effect far better than each one's share of it; and whatever else people changed is counted as the effect
of a measure.
"""


def main(deaths, countries, folder):
    warnings.simplefilter("ignore", km.KermackWarning)  # they are printed below
    table = pd.read_csv(countries, index_col="country")
    days = table.iloc[:, 2:].apply(lambda dates: (pd.to_datetime(dates) - pd.Timestamp("2020-01-20")).dt.days)
    files = {"countries.csv": table.iloc[:, :2].to_csv().encode(), "days.csv": days.to_csv().encode()}
    fit = km.fit(km.parse(MODEL.read_text(encoding="utf-8"), files=files), deaths, free=FREE, posterior=True)
    print(fit, *(f"warning: {each}" for each in fit.warnings), sep="\n")
    fit.to_pandas().to_csv(folder / "europe.csv", index=False)
    km.plot(fit).savefig(folder / "europe-fit.png")
    cut = fit.derived["lockdown_cut"]
    print(EXPLANATION.format(value=cut["value"], low=cut["interval"][0], high=cut["interval"][1]))


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4) or not all(Path(name).is_file() for name in sys.argv[1:3]):
        sys.exit(__doc__)
    destination = Path(*sys.argv[3:4])
    destination.mkdir(parents=True, exist_ok=True)
    main(*sys.argv[1:3], destination)
