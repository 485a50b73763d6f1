"""R0 against closed forms derived by hand, for models written in many ways."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

import kermack as km
from kermack.analysis.errors import Undefined
from kermack.analysis.reproduction.number import Reproduction, elasticities
from kermack.analysis.reproduction.outputs import with_outputs
from kermack.analysis.symbolic.formulas import Formulas
from kermack.analysis.symbolic.worker import Algebra
from kermack.analysis.system.parameterized import ParameterizedSystem
from kermack.expressions.evaluate import evaluate

VALUES = {
    "b": 0.53, "b2": 0.41, "g": 0.11, "g2": 0.17, "s": 0.23, "m": 0.013, "w": 0.031, "v": 0.007,
    "p": 0.29, "q": 0.61, "k": 0.37, "d": 0.047, "N": 1000.0, "L": 19.0,
}  # fmt: skip
b, b2, g, g2, s, m, w, v, p, q, k, d, N, L = VALUES.values()


def model(states, statements, values=VALUES):
    """`states` is as "S=990 I=10 R"; `statements` are parted by semicolons, and flows need no keyword."""
    lines = [f"param {name} = {value}" for name, value in values.items()]
    lines += [f"state {state}" + "=0" * ("=" not in state) for state in states.split()]
    lines += [("flow " if "->" in line else "") + line.strip() for line in statements.split(";")]
    return km.parse("\n".join(lines))


@dataclass
class Known:
    states: str
    statements: str
    infected: str
    number: object  # a function of the parameters, or the number at VALUES


SIR, SEIR = "S=N-7 I=7 R", "S=N-7 E=3 I=4 R"
RECOVERY = "I -> R at g*I"
DEATHS = "S -> at m*S; I -> at m*I; R -> at m*R"
KNOWN = {
    "SIR as flows": Known(SIR, f"S -> I at b*S*I/N; {RECOVERY}", "I", b / g),
    "SIR as equations": Known(SIR, "S' = -b*S*I/N; I' = b*S*I/N - g*I; R' = g*I", "I", b / g),
    "SIR factored": Known(SIR, "S' = -I*S*b/N; I' = I*(b*S/N - g); R' = I*g", "I", b / g),
    "SIR scaled by R0": Known(SIR, "S' = -b*S*I/N; I' = g*I*(b/g*S/N - 1); R' = g*I", "I", b / g),
    "N as a sum": Known(SIR, f"let T = S+I+R; let f = b*I/T; S -> I at f*S; {RECOVERY}", "I", b / g),
    "N as a state": Known(
        SIR + " T=N", "S' = L - b*S*I/T - m*S; I' = b*S*I/T - (g+m+d)*I; R' = g*I - m*R; T' = L - m*T - d*I",
        "I", b / (g + m + d),
    ),
    "misleading names": Known("R=5 S I=N-5", "I -> R at b*I*R/N; R -> S at g*R", "R", b / g),
    "nobody infected yet": Known("S=N I R", f"S -> I at b*S*I/N; {RECOVERY}", "I", b / g),
    "some immune at the start": Known("S=299 I=1 R=700", f"S -> I at b*S*I/N; {RECOVERY}", "I", 0.3 * b / g),
    "SIRS": Known(SIR, f"S -> I at b*S*I/N; {RECOVERY}; R -> S at w*R", "I", b / g),
    "SIRS keeps its starting immunity": Known(
        "S=599 I=1 R=400", "S' = w*R - b*S*I/N; I' = b*S*I/N - g*I; R' = g*I - w*R", "I", 0.6 * b / g
    ),
    "SIS as one net flow": Known("S=N-1 I=1", "S -> I at b*S*I/N - g*I", "I", b / g),
    "SIS in one variable": Known("I=1", "I' = b*(N-I)*I/N - g*I", "I", b / g),
    "SIS multiplied out": Known("I=1", "I' = b*I - b*I^2/N - g*I", "I", b / g),
    "S as a let": Known("I=1 R=200", "let S = N-I-R; I' = b*S*I/N - g*I; R' = g*I", "I", 0.8 * b / g),
    "S multiplied away": Known("I=1 R=200", "I' = b*I - b*I*I/N - b*R*I/N - g*I; R' = g*I", "I", 0.8 * b / g),
    "early phase": Known("E=1 I", "E' = b*I - s*E; I' = s*E - g*I", "E I", b / g),
    "counters": Known(
        SIR + " C=7 D", "S' = -b*S*I/N; I' = b*S*I/N - (g+d)*I; R' = g*I; C' = b*S*I/N; D' = d*I",
        "I", b / (g + d),
    ),
    "SEIR with births and deaths": Known(
        SEIR, f"-> S at m*N; S -> E at b*S*I/N; E -> I at s*E; {RECOVERY}; {DEATHS}; E -> at m*E",
        "E I", b * s / (s + m) / (g + m),
    ),
    "SEIR with recruitment, as equations": Known(
        SEIR, "S' = L - b*S*I/N - m*S; E' = b*S*I/N - (s+m)*E; I' = s*E - (g+m)*I; R' = g*I - m*R",
        "E I", b * L / m / N * s / (s + m) / (g + m),
    ),
    "S as what is left of a varying N": Known(
        "I=1 R=9 T=50", "I' = b*(T-I-R)*I/N - (g+m)*I; R' = g*I - m*R; T' = L - m*T",
        "I", b * L / m / N / (g + m)
    ),
    "births in proportion to the living": Known(
        "S=500 I=1 R=499",
        "let T = S+I+R; S' = m*T - b*S*I/N - m*S; I' = b*S*I/N - (g+m)*I; R' = g*I - m*R", "I", b / (g + m),
    ),
    "births that cancel the deaths of S": Known(
        "S=500 I=1 R=499", "S' = m*(I+R) + w*R - b*S*I/N; I' = b*S*I/N - (g+m)*I; R' = g*I - (m+w)*R",
        "I", b / (g + m),
    ),
    "the dead reborn, as flows": Known(
        "S=500 I=1 R=499", f"S -> I at b*S*I/N; {RECOVERY}; I -> S at m*I; R -> S at m*R", "I", b / (g + m)
    ),
    "Hethcote's MSEIR, which has no S": Known(
        "M E I=0.001 R=0.5",
        "M' = m*(E+I+R) - d*M; E' = b*I*(1-M-E-I-R) - (s+m)*E; I' = s*E - (g+m)*I; R' = g*I - m*R",
        "E I", b * s / (s + m) / (g + m),
    ),
    "progression by a parameter of its own": Known(
        "S=900 E=30 I=70 R", "S' = -b*S*I/N; E' = b*S*I/N - s*E; I' = d*E - g*I; R' = g*I", "E I", b*d/s/g
    ),
    "logistic births": Known(
        "S=20 I=1", "-> S at k*S*(1 - (S+I)/N); S -> I at b*S*I/N; I -> at g*I; S -> at m*S",
        "I", b * (1 - m / k) / g,
    ),
    "deaths from crowding": Known(
        "S=20 E I=1",
        "let T = S+E+I; let c = m + d*T/N; S' = k*S - c*S - b*S*I/N; E' = b*S*I/N - (s+c)*E;"
        "I' = s*E - (g+c)*I",
        "E I", b * (k - m) / d * s / (s + k) / (g + k),
    ),
    "vaccination at birth": Known(
        SIR, f"-> S at (1-p)*m*N; -> R at p*m*N; S -> I at b*S*I/N; {RECOVERY}; {DEATHS}",
        "I", b * (1 - p) / (g + m),
    ),
    "leaky waning vaccine": Known(
        SIR + " V",
        f"-> S at m*N; S -> I at b*S*I/N; V -> I at p*b*V*I/N; S -> V at v*S; V -> S at w*V; {RECOVERY};"
        f"{DEATHS}; V -> at m*V",
        "I", b / (g + m) * (m + w + p * v) / (m + w + v),
    ),
    "mostly vaccinated at the start": Known(
        "S=290 V=700 I=10", "S' = -b*S*I/N; V' = -p*b*V*I/N; I' = b*I*(S + p*V)/N - g*I",
        "I", b / g * (0.3 + 0.7 * p),
    ),
    "a vaccination campaign": Known(
        SIR + " V", f"S -> I at b*S*I/N; {RECOVERY}; S -> V at if(t > 9, v, 0)*S; S -> V up to 5", "I", b / g
    ),
    "fixed doses of a leaky vaccine, as equations": Known(
        "S=N-1 V I=1", "S' = -b*S*I/N - L; V' = L - p*b*V*I/N; I' = b*I*(S + p*V)/N - g*I", "I", b / g
    ),
    "asymptomatic cases": Known(
        SEIR + " A H",
        "S' = -b*S*(I + q*A)/N; E' = b*S*(I + q*A)/N - s*E; I' = p*s*E - (g+d)*I; A' = (1-p)*s*E - g2*A;"
        "H' = d*I - k*H; R' = g*I + g2*A + k*H",
        "E I A", b * (p / (g + d) + q * (1 - p) / g2),
    ),
    "treatment that lowers infectiousness": Known(
        SIR + " T", f"S -> I at b*S*(I + q*T)/N; I -> T at k*I; {RECOVERY}; T -> R at g2*T",
        "I T", b / (g + k) * (1 + q * k / g2),
    ),
    "saturated treatment": Known(SIR, "S -> I at b*S*I/N; I -> R at g*I + min(k*I, 5)", "I", b / (g + k)),
    "saturating incidence": Known(SIR, f"S -> I at b*S*I/(N*(1 + k*I^2)); {RECOVERY}", "I", b / g),
    "chain-binomial incidence": Known(SIR, f"S -> I at S*(1 - exp(-b*I/N)); {RECOVERY}", "I", b / g),
    "caution when cases are many": Known(
        SIR, f"S -> I at if(I > 5, b2*S*I/N, b*S*max(0, I)/N); {RECOVERY}", "I", b / g
    ),
    "media coverage": Known(SIR, f"S -> I at (b - b2*I/(L+I))*S*I/N; {RECOVERY}", "I", b / g),
    "contacts that the recovered lessen": Known(
        "S=799 E I=1 R=200", f"S -> E at (b - b2*R/N)*S*I/N; E -> I at s*E; {RECOVERY}",
        "E I", (b - 0.2 * b2) * 0.8 / g,
    ),
    "masks, multiplied out": Known(
        SIR, "S' = p*b*S*I/N - b*S*I/N; I' = b*S*I/N - p*b*S*I/N - g*I; R' = g*I", "I", b * (1 - p) / g
    ),
    "a share who do not recover": Known(
        SIR, "S -> I at b*S*I/N; I -> R at g*I - p*g*I", "I", b / g / (1 - p)
    ),
    "a share who do not recover, as equations": Known(
        SIR, "S' = -b*S*I/N; I' = b*S*I/N - g*I + p*g*I; R' = g*I - p*g*I", "I", b / g / (1 - p)
    ),
    "Ebola with hospitals and funerals": Known(
        SEIR + " H F",
        "S -> E at S*(b*I + b2*H + k*F)/N; E -> I at s*E; I -> H at p*g*I; I -> F at (1-p)*q*g*I;"
        "I -> R at (1-p)*(1-q)*g*I; H -> F at q*g2*H; H -> R at (1-q)*g2*H; F -> R at d*F",
        "E I H F", b / g + b2 * p / g2 + k * q / d,
    ),
    "vectors with larvae": Known(
        SIR + " A=10 X=100 Y",
        f"S -> I at b*S*Y/N; {RECOVERY}; -> A at k*(X+Y)*(1-A/N); A -> X at s*A; A -> at w*A;"
        "X -> Y at b2*X*I/N; X -> at d*X; Y -> at d*Y",
        "I Y", math.sqrt(b * b2 * s / d * (1 - (s + w) * d / k / s) / g / d),
    ),
    "rates written as states": Known(
        SEIR + " B=b K=s", f"B' = -w*(B - b2); S -> E at B*S*I/N; E -> I at K*E; {RECOVERY}", "E I", b / g
    ),
    "awareness": Known(
        SIR + " M Q", f"M' = k*I - d*M; S -> Q at v*S*M; Q -> S at w*Q; S -> I at b*S*I/N; {RECOVERY}",
        "I", b / g
    ),
    "contact tracing": Known(
        SIR + " Q", f"S -> I at b*S*I/N; I -> Q at d*I + k*I*Q/N; {RECOVERY}", "I", b / (g + d)
    ),
    "relapse": Known(
        SIR, f"-> S at m*N; S -> I at b*S*I/N; {RECOVERY}; R -> I at w*R; R -> I at p*b*R*I/N; {DEATHS}",
        "I R", b * (w + m) / ((g + m) * (w + m) - g * w),
    ),
    "tuberculosis": Known(
        "S=300 E=690 I=10",
        "let f = b*I/N; S' = m*N - f*S - m*S; E' = (1-p)*f*S - q*f*E - (v+m)*E + g*I;"
        "I' = p*f*S + q*f*E + v*E - (g+m)*I",
        "E I", b * (p * m + v) / ((v + m) * (g + m) - v * g),
    ),
    "vertical transmission as flows": Known(
        SIR, f"-> S at m*(N - p*I); -> I at p*m*I; S -> I at b*S*I/N; {RECOVERY}; {DEATHS}",
        "I", (b + p * m) / (g + m),
    ),
    "vertical transmission into E": Known(
        SEIR,
        "S' = m*(S+E+R) + (1-p)*m*I - b*S*I/N - m*S; E' = b*S*I/N + p*m*I - (s+m)*E; I' = s*E - (g+m)*I;"
        "R' = g*I - m*R",
        "E I", (b + p * m) * s / (s + m) / (g + m),
    ),
    "a reservoir as flows": Known(
        SIR + " W=50", f"S -> I at b*S*I/N + b2*S*W/(L + W); -> W at v*I; W -> at d*W; {RECOVERY}",
        "I W", (b + b2 * N / L * v / d) / g,
    ),
    "a reservoir as equations": Known(
        SIR + " W=50", "S' = -b*S*W/N; I' = b*S*W/N - g*I; W' = v*I - d*W; R' = g*I", "I W", b * v / d / g
    ),
    "virus in a host": Known(
        "T=100 I V=500", "T' = L - m*T - v*T*V; I' = v*T*V - g*I; V' = N*g*I - k*V - v*T*V",
        "I V", N * v * L / m / (k + v * L / m),
    ),
    "two strains": Known(
        "S=N-3 A=1 B=2 R", "S -> A at b2*S*A/N; S -> B at b*S*B/N; A -> R at g2*A; B -> R at g*B",
        "A B", max(b2 / g2, b / g),
    ),
    "superinfection and mutation": Known(
        "S=N-3 A=1 B=2",
        "S -> A at b2*S*A/N; S -> B at b*S*B/N; A -> B at q*b*A*B/N + v*A; A -> S at g2*A; B -> S at g*B",
        "A B", max(b2 / (g2 + v), b / g),
    ),
    "strains with cross immunity": Known(
        "S=N-3 A=1 B=2 RA RB AB BA R",
        "let fa = b*(A + BA)/N; let fb = b2*(B + AB)/N; S -> A at fa*S; S -> B at fb*S; A -> RA at g*A;"
        "B -> RB at g2*B; RA -> AB at q*fb*RA; RB -> BA at q*fa*RB; AB -> R at g2*AB; BA -> R at g*BA",
        "A B AB BA", b / g,
    ),
    "host and vector": Known(
        SIR + " X=50 Y=2",
        f"S -> I at b*S*Y/N; {RECOVERY}; -> X at L; X -> Y at b2*X*I/N; X -> at d*X; Y -> at d*Y",
        "I Y", math.sqrt(b * b2 * L / d / N / (g * d)),
    ),
    "host and vector with latency, as equations": Known(
        SIR + " X=50 Z Y=2",
        "S' = -b*S*Y/N; I' = b*S*Y/N - g*I; R' = g*I; X' = L - b2*X*I/N - d*X; Z' = b2*X*I/N - (s+d)*Z;"
        "Y' = s*Z - d*Y",
        "I Z Y", math.sqrt(b * b2 * L / d / N / (g * d) * s / (s + d)),
    ),
    "Ross and Macdonald": Known(
        "x=0.01 y", "x' = b*k*y*(1-x) - g*x; y' = b2*x*(1-y) - d*y", "x y", math.sqrt(b * k * b2 / (g * d))
    ),
    "two patches": Known(
        "S=N-1 I=1 U=N J",
        "S' = -b*S*I/N + v*(U-S); U' = -b*U*J/N + v*(S-U); I' = b*S*I/N - g*I + v*(J-I);"
        "J' = b*U*J/N - g*J + v*(I-J)",
        "I J", b / g,
    ),
    "R from a constraint": Known(
        SIR, "S' = -b*S*I/N; I' = b*S*I/N - g*I; constraint R: S+I+R = N", "I", b / g
    ),
    "S from a constraint": Known(SIR, "I' = b*S*I/N - g*I; R' = g*I; constraint S: N = S+I+R", "I", b / g),
    "a season of no amplitude": Known(
        SIR, f"param a = 0; S -> I at b*(1 + a*cos(t))*S*I/N; {RECOVERY}", "I", b / g
    ),
    "no imported cases": Known(SIR, f"param a = 0; S -> I at (b*I/N + a)*S; {RECOVERY}", "I", b / g),
    "no transmission": Known(SIR, f"param a = 0; S -> I at a*I*S; {RECOVERY}", "I", 0.0),
}  # fmt: skip


def linearised(built):
    case = ParameterizedSystem.of(built)
    reproduction = Reproduction(case)
    return case, reproduction.next_generation(case.symbols), reproduction.at(case)


@pytest.mark.parametrize("known", KNOWN.values(), ids=KNOWN)
def test_the_infected_and_R0_are_those_found_by_hand(known):
    case, generations, found = linearised(model(known.states, known.statements))
    assert [case.system.names[row] for row in generations.infected] == known.infected.split()
    assert found.number[0] == pytest.approx(known.number, rel=1e-10)


WITH_FORMULAS = [
    "SIRS", "N as a sum", "S as a let", "S from a constraint", "SEIR with births and deaths",
    "births in proportion to the living", "logistic births", "leaky waning vaccine", "asymptomatic cases",
    "treatment that lowers infectiousness", "saturated treatment", "chain-binomial incidence", "tuberculosis",
    "caution when cases are many", "a reservoir as flows", "two strains", "host and vector", "two patches",
    "a season of no amplitude",
]  # fmt: skip


@pytest.mark.parametrize("name", WITH_FORMULAS)
def test_the_formula_gives_R0_at_other_values_of_the_parameters(name):
    known = KNOWN[name]
    case, generations, found = linearised(model(known.states, known.statements))
    with Algebra(60) as algebra:
        formula = Formulas(case, algebra).reproduction_number(generations, found)
    other = {name: value * (1 + 0.013 * place) for place, (name, value) in enumerate(VALUES.items())}
    expected = linearised(model(known.states, known.statements, other))[2].number[0]
    assert evaluate(formula, {**other, "a": 0}) == pytest.approx(expected, rel=1e-9)


UNDEFINED = {
    "fixed doses": (SIR, f"S -> I at b*S*I/N; {RECOVERY}; I -> R at L", "takes a fixed number from I"),
    "fixed doses that stop at zero": (SIR, f"S -> I at b*S*I/N; {RECOVERY}; I -> R up to L", "fixed number"),
    "imported cases": (SIR, f"-> I at v; S -> I at b*S*I/N; {RECOVERY}", "adds to I even with nobody"),
    "a background risk": (
        SIR + " V", f"S -> I at (b*I/N + v)*S; V -> I at p*b*V*I/N; S -> V at k*S; {RECOVERY}; R -> S at w*R",
        "adds to I even with nobody",
    ),
    "one strain of two imported": (
        "S=N A=1 B=1", "S -> A at b*S*A/N + v*S; S -> B at b2*S*B/N; A -> S at g*A; B -> S at g*B",
        "adds to A"
    ),
    "an enzyme": ("S=10 E=1 C", "S' = g*C - b*S*E; E' = (g+k)*C - b*S*E; C' = b*S*E - (g+k)*C", "not an epi"),
    "an Allee effect": ("x=30", "x' = x*(x/20 - 1)*(1 - x/N)", "not an epidemic"),
    "no recovery": ("S=N I=1", "S -> I at b*S*I/N", "nothing ends an infection"),
    "a fractional power": (SIR, f"S -> I at b*S*I^0.97/N; {RECOVERY}", "not in proportion"),
    "a growing population": (
        SIR, f"-> S at k*(S+I+R); S -> I at b*S*I/N; {RECOVERY}; {DEATHS}", "no equilibrium"
    ),
    "a dying population": (SIR, f"-> S at v*(S+I+R); S -> I at b*S*I/N; {RECOVERY}; {DEATHS}", "dies out"),
    "a delay": (SIR, "S -> I at b*S*I/N; I -> R at b*lag(S*I, 4)/N", "delays"),
    "space": (SIR, f"space x in [0, 1] points 5; S -> I at b*S*(I + laplacian(I)); {RECOVERY}", "space"),
    "an implicit constraint": (
        SIR, "S' = -b*S*I; I' = b*S*I - g*I; constraint R: S+I+R^3 = N", "constraints"
    ),
    "a pendulum": ("x=1 y=1", "x' = y; y' = -sin(x)", "not an epidemic"),
    "decay": ("x=1 y", "x -> y at k*x", "not an epidemic"),
    "logistic growth": ("x=1", "x' = k*x*(1 - x/N)", ""),
    "predator and prey": ("x=1 y=2", "x' = x*(k - b*y); y' = y*(b2*x - g)", "no equilibrium"),
    "predator and prey in numbers": ("x=1 y=2", "x' = x*(1.5 - y); y' = y*(0.5*x - 2)", "no equilibrium"),
    "van der Pol": ("x=1 y=1", "x' = y; y' = k*(1 - x^2)*y - x", ""),
    "Rossler": ("x=1 y=1 z=1", "x' = -y - z; y' = x + 0.2*y; z' = 0.2 + z*(x - 2.5)", ""),
    "Robertson": ("x=1 y z", "x' = -0.04*x + 1e4*y*z; y' = 0.04*x - 1e4*y*z - 3e7*y^2; z' = 3e7*y^2", ""),
}  # fmt: skip


@pytest.mark.parametrize(("states", "statements", "reason"), UNDEFINED.values(), ids=UNDEFINED)
def test_where_R0_has_no_meaning_the_reason_is_given(states, statements, reason):
    with pytest.raises(Undefined, match=reason or "."):
        linearised(model(states, statements))


@pytest.mark.parametrize(
    ("statements", "number"),
    [
        (f"S -> I at b*(1 + p*cos(t))*S*I/N; {RECOVERY}", b * (1 + p) / g),
        (f"S -> I at if(t < 300, b, b2)*S*I/N; {RECOVERY}", b / g),
        (f"S -> I at if(t < 9, 2, if(t < 20, 1, 1))/4*S*I/N; {RECOVERY}", 0.5 / g),
        (f"-> S at L*(1 + p*sin(t)); S -> I at b*S*I/N; {RECOVERY}; {DEATHS}", b * L / m / N / (g + m)),
    ],
)
def test_rates_that_change_with_time_have_the_R0_of_the_start(statements, number):
    assert linearised(model(SIR, statements))[-1].number[0] == pytest.approx(number)


def test_elasticities_are_the_logarithmic_derivatives():
    known = KNOWN["SEIR with recruitment, as equations"]
    found = elasticities(*linearised(model(known.states, known.statements)))
    expected = dict.fromkeys(VALUES, 0.0) | {
        "b": 1, "L": 1, "N": -1, "s": m / (s + m), "g": -g / (g + m), "m": -1 - m / (s + m) - m / (g + m),
    }  # fmt: skip
    assert found == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("as_flows", [True, False])
def test_ages_and_regions_with_travel_give_the_matrix_built_by_hand(as_flows):
    random = np.random.default_rng(0)
    contacts, travel, people = (
        random.random((3, 3)),
        0.1 * random.random((2, 2)),
        1e3 * (1 + random.random((3, 2))),
    )
    lines = [
        "dim age = a1, a2, a3", "dim place = p1, p2", f"param C[age, age] = {contacts.tolist()}",
        f"param M[place, place] = {travel.tolist()}", f"param N[age, place] = {people.tolist()}",
        "param g = 0.3",
        "state S[a in age, r in place] = N[a, r] - 2", "state I[age, place] = 2",
        "let new[a in age, r in place] = sum(S[a, r] * C[a, b] * I[b, r] / N[b, r] for b in age)",
    ]  # fmt: skip
    if as_flows:
        lines += [
            "flow infection[a in age, r in place]: S[a, r] -> I[a, r] at new[a, r]",
            "flow recovery[a in age, r in place]: I[a, r] -> at g * I[a, r]",
            "flow travel[a in age, r in place, s in place]: I[a, r] -> I[a, s] at M[r, s] * I[a, r]",
        ]
    else:
        lines += [
            "S[a in age, r in place]' = -new[a, r]",
            "I[a in age, r in place]' = (new[a, r] - g * I[a, r]",
            "    + sum(M[s, r] * I[a, s] - M[r, s] * I[a, r] for s in place))",
        ]
    F = np.einsum("ar,ab,br,rs->arbs", people, contacts, 1 / people, np.eye(2)).reshape(6, 6)
    V = 0.3 * np.eye(6) + np.kron(np.eye(3), np.diag(travel.sum(axis=1)) - travel.T)
    expected = np.abs(np.linalg.eigvals(F @ np.linalg.inv(V))).max()
    assert linearised(km.parse("\n".join(lines)))[2].number[0] == pytest.approx(expected, rel=1e-10)


DOUBTS = {
    "waning": ("S=599 I=1 R=400", f"S -> I at b*S*I/N; {RECOVERY}; R -> S at w*R", b / g),
    "a stage or a reservoir": (
        "S=900 E=30 I=70", "S' = -b*S*I/N; E' = b*S*I/N - s*E; I' = d*E - g*I", b * d / s / g
    ),
    "a share and a count": ("S=0.99 I=10", "S' = -b*S*I/N; I' = b*S*I - g*I", 0.99 * b / g),
}  # fmt: skip


@pytest.mark.parametrize(("states", "statements", "other"), DOUBTS.values(), ids=DOUBTS)
def test_an_R0_that_could_be_read_another_way_comes_with_the_other_value(states, statements, other):
    (warning,) = with_outputs(model(states, statements)).warnings
    assert f"R0 is {other:.7g}" in warning


@pytest.mark.parametrize("name", ["SIRS", "SEIR with births and deaths", "a vaccination campaign"])
def test_a_plain_R0_comes_with_no_warning(name):
    assert not with_outputs(model(KNOWN[name].states, KNOWN[name].statements)).warnings
