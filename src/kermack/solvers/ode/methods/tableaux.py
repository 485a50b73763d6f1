"""The methods. Each is a table of coefficients, or a few facts about a formula.

Every interpolant is y + θ(c1 + (1 - θ)(c2 + θ(c3 + (1 - θ)(c4 + ...)))), where c1 is the step's change.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial

from kermack.solvers.method import Method
from kermack.solvers.ode.methods import dop853

Row = tuple[float, ...]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class OdeMethod(Method):
    order: int
    degree: int  # of the interpolant
    estimate: int = 0  # the power of h in the error estimate; 0 if there is none
    # Errors add up over the steps, so each step is held to this share of the tolerance.
    share: float = 1.0

    def share_of(self, rtol: float) -> float:
        return self.share


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Explicit(OdeMethod):
    stability: float = math.inf  # how far the stable region reaches along the negative axis


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Taylor(Explicit):
    """The series up to `order`, and a share of the next term.

    On y' = -y the rest of the series takes back about a third of that term. Leaving as much out makes the
    stable steps up to half as long again, which suits a short latent period, and shortens the others by 2%.
    The series is its own interpolant; over a step, a polynomial of the lower `degree` is as accurate.
    """

    damping: float  # that share
    loosest: float  # the tolerance from which this order is the fastest

    def share_of(self, rtol: float) -> float:
        """A longer step would save little, and could overshoot zero."""
        return min(self.share, 1e-3 / rtol)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RungeKutta(Explicit):
    """Slope 0 is at the step's start. In an adaptive method, the slope after the stages is at its end."""

    gradients: bool = True

    stages: tuple[Row, ...]
    weights: Row
    errors: tuple[Row, ...] = ()
    dense_stages: tuple[Row, ...] = ()
    dense: tuple[Row, ...] = ()  # from c2; in an adaptive method from c4, after the cubic through both slopes
    last_term: float = 0.0  # this share of the interpolant's last coefficient counts as an error too


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Rosenbrock(OdeMethod):
    """(M/(γh) - J) k_i = f(t + times_i h, y + Σ stages_ij k_j) + M Σ couplings_ij k_j / h + h drifts_i ∂f/∂t.

    The last k is the error estimate, and the step ends at the last stage's argument plus that k.
    """

    stiff: bool = True
    constraints: bool = True
    tangent: bool = True
    dense_jacobian: bool = True

    gamma: float
    times: Row
    drifts: Row
    stages: tuple[Row, ...]
    couplings: tuple[Row, ...]
    dense: tuple[Row, ...]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Chebyshev(OdeMethod):
    stiff: bool = True
    tangent: bool = True
    vectorised: bool = False

    damping: float

    def share_of(self, rtol: float) -> float:
        """It estimates its own error, not a lower order's, so errors go as a step's tolerance to 2/3."""
        return min(self.share, 8 * math.sqrt(rtol))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Multistep(OdeMethod):
    fixed_steps: bool = False
    vectorised: bool = False
    one_step: bool = False

    highest: int  # the order of its last formula; a corrector may add one


class Iteration(Enum):
    """How BDF solves the equation of a step."""

    DENSE = auto()  # Newton's method, with the whole Jacobian
    KRYLOV = auto()  # with GMRES and no matrix
    LEAN = auto()  # with as much of a sparse Jacobian as is cheap to factor, and GMRES for the rest
    SPARSE = auto()  # the same with all of it, unless that is vast
    CHEBYSHEV = auto()  # with the rates alone


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Bdf(Multistep):
    stiff: bool = True
    constraints: bool = True
    tangent: bool = True

    iteration: Iteration

    @property
    def sparse_jacobian(self) -> bool:
        return self.iteration in (Iteration.LEAN, Iteration.SPARSE)


EULER = RungeKutta(name="euler", adaptive=False, order=1, degree=1, stages=(), weights=(1,))

HEUN = RungeKutta(
    name="heun",
    adaptive=False,
    order=2,
    degree=2,
    stages=((1,),),
    weights=(1 / 2, 1 / 2),
    dense=((1 / 2, -1 / 2),),
)

RK4 = RungeKutta(
    name="rk4",
    adaptive=False,
    order=4,
    degree=3,
    stages=((1 / 2,), (0, 1 / 2), (0, 0, 1)),
    weights=(1 / 6, 1 / 3, 1 / 3, 1 / 6),
    dense=((5 / 6, -1 / 3, -1 / 3, -1 / 6), (-2 / 3, 2 / 3, 2 / 3, -2 / 3)),
)

# Bogacki and Shampine (1989)
RK23 = RungeKutta(
    name="rk23",
    aliases=("ode23",),
    order=3,
    degree=3,
    estimate=3,
    share=0.05,
    stages=((1 / 2,), (0, 3 / 4)),
    weights=(2 / 9, 1 / 3, 4 / 9),
    errors=((-5 / 72, 1 / 12, 1 / 9, -1 / 8),),
)

# Dormand and Prince (1980), with Shampine's interpolant (1986)
RK45 = RungeKutta(
    name="rk45",
    aliases=("ode45",),
    order=5,
    degree=4,
    estimate=5,
    share=0.2,
    stages=(
        (1 / 5,),
        (3 / 40, 9 / 40),
        (44 / 45, -56 / 15, 32 / 9),
        (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
        (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    ),
    weights=(35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
    errors=((71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40),),
    dense=(
        (
            -12715105075 / 11282082432,
            0,
            87487479700 / 32700410799,
            -10690763975 / 1880347072,
            701980252875 / 199316789632,
            -1453857185 / 822651844,
            69997945 / 29380423,
        ),
    ),
    stability=3.3,
)

DOP853 = RungeKutta(
    name="dop853",
    order=8,
    degree=7,
    estimate=8,
    share=0.2,
    stages=dop853.STAGES,
    weights=dop853.WEIGHTS,
    errors=dop853.ERRORS,
    dense_stages=dop853.DENSE_STAGES,
    dense=dop853.DENSE,
    # By itself the published estimate lets errors of a hundred tolerances through, mostly between the steps
    # of a mildly stiff model. This holds them to one, and with its smoother steps fewer are rejected.
    last_term=4e-4,
    stability=6.1,
)

# Jorba and Zou (2005). Each order needs a kernel of its own, so there are few.
_taylor = partial(Taylor, name="taylor", share=0.2)
TAYLORS = (
    _taylor(order=7, estimate=8, degree=5, damping=0.62, stability=5.9, loosest=1.0),
    _taylor(order=11, estimate=12, degree=7, damping=0.65, stability=7.3, loosest=1.9e-4),
    _taylor(order=15, estimate=16, degree=9, damping=0.67, stability=8.7, loosest=9e-8),
    _taylor(order=19, estimate=20, degree=11, damping=0.69, stability=10.0, loosest=9e-12),
)


def taylor_for(rtol: float) -> Taylor:
    return [method for method in TAYLORS if rtol <= method.loosest][-1]


# Rodas5P: Steinebach, BIT Numerical Mathematics 63 (2023)
# fmt: off
_SIXTH = (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
          0.030198172008377946)
_H = (
    (25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
     0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
    (-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
     20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372),
    (11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
     -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722),
)
ROSENBROCK = Rosenbrock(
    name="rosenbrock", order=5, degree=4, estimate=5, share=0.2,
    gamma=0.21193756319429014,
    times=(0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1, 1, 1),
    drifts=(0.21193756319429014, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734,
            2.325825639765069, 0, 0, 0),
    stages=(
        (),
        (3.0,),
        (2.849394379747939, 0.45842242204463923),
        (-6.954028509809101, 2.489845061869568, -10.358996098473584),
        (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
        _SIXTH,
        (*_SIXTH, 1),
        (*_SIXTH, 1, 1),
    ),
    couplings=(
        (),
        (-14.155112264123755,),
        (-17.97296035885952, -2.859693295451294),
        (147.12150275711716, -1.41221402718213, 71.68940251302358),
        (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
        (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471),
        (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
         -28.087943162872662),
        (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
         -54.66780262877968, -9.48861652309627),
    ),
    # The paper's interpolant ends in θ(H2 + θ H3), and ours in θ(c3 + (1 - θ) c4).
    dense=(_H[0], tuple(a + b for a, b in zip(_H[1], _H[2], strict=True)), tuple(-b for b in _H[2])),
)
# fmt: on

# Sommeijer, Shampine and Verwer (1997)
RKC = Chebyshev(name="rkc", order=2, degree=3, estimate=3, share=0.1, damping=2 / 13)

# Shampine and Gordon (1975)
ADAMS = Multistep(name="adams", aliases=("ode113",), order=9, highest=8, degree=9, share=0.02)

# Byrne and Hindmarsh (1975). Each way of iterating needs a kernel of its own.
_bdf = partial(Bdf, name="bdf", aliases=("ode15s",), order=5, highest=5, degree=5, share=0.01)
BDFS = {each: _bdf(iteration=each, dense_jacobian=each is Iteration.DENSE) for each in Iteration}
BDF = BDFS[Iteration.DENSE]

TABLES: dict[str, OdeMethod] = {
    method.name: method
    for method in (EULER, HEUN, RK4, RK23, RK45, DOP853, taylor_for(1e-6), ADAMS, BDF, ROSENBROCK, RKC)
}
