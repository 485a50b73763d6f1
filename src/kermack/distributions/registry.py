"""Every family, by the name that the language gives it. To add one, subclass `Family` and list it here."""

import copyreg

from kermack.distributions.continuous import (
    GAMMA,
    LOGNORMAL,
    NORMAL,
    WEIBULL,
    Beta,
    ByMoments,
    Exponential,
    Laplace,
    Student,
    Uniform,
)
from kermack.distributions.counts import BINOMIAL, NEGBIN, POISSON, BetaBinomial, Rounded
from kermack.distributions.family import Continuous, Family

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        *(NORMAL, LOGNORMAL, GAMMA, WEIBULL, Exponential(), Beta(), Uniform(), Student(), Laplace()),
        *(POISSON, NEGBIN, BINOMIAL, BetaBinomial()),
    )
}
BY_MOMENTS = {family.name: ByMoments(family) for family in (GAMMA, LOGNORMAL, WEIBULL)}
_PLAIN = [*FAMILIES.values(), *BY_MOMENTS.values()]
ROUNDED = {family.key: Rounded(family) for family in _PLAIN if isinstance(family, Continuous)}
BY_KEY = {family.key: family for family in (*_PLAIN, *ROUNDED.values())}


def _listed(key: str) -> Family:
    return BY_KEY[key]


for _kind in set(map(type, BY_KEY.values())):  # so that each family is one object, in every process
    copyreg.pickle(_kind, lambda family: (_listed, (family.key,)))
