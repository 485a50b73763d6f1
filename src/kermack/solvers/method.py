"""What the rest of Kermack may ask about a method, in place of testing its name."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Method:
    """A method's capabilities. There is one record for each method, so they compare by identity."""

    name: str
    aliases: tuple[str, ...] = ()
    adaptive: bool = True  # it can choose its own steps
    fixed_steps: bool = True  # it can take steps of a given size
    stiff: bool = False  # it copes with stiff equations
    constraints: bool = False  # it solves algebraic constraints
    tangent: bool = False  # it needs the derivative of the rates
    dense_jacobian: bool = False  # and a whole matrix of it
    gradients: bool = False  # its steps can be swept in reverse, for a gradient by many unknowns at once
    vectorised: bool = True  # it solves several runs at once, in the lanes
    one_step: bool = True  # a step needs only the state, so its results move smoothly with the parameters
    stochastic: bool = False  # it moves whole individuals at random
    leaps: bool = False  # many at a time, so that a run depends on its output times

    def __repr__(self) -> str:
        return self.name


AUTO = Method(name="auto", stiff=True, constraints=True, gradients=True)
# Gillespie (1977), the direct method
GILLESPIE = Method(name="gillespie", stochastic=True, fixed_steps=False)
# Bretó, He, Ionides and King (2009), the Euler-multinomial process
TAU_LEAP = Method(name="tau-leap", stochastic=True, leaps=True)
