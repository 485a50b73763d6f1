"""Remedies for what other languages spell otherwise, and for functions that are given the wrong arguments."""

from kermack.distributions.registry import FAMILIES

FUNCTION_FORMS = {
    "if": "if(CONDITION, A, B)",
    "lag": "lag(EXPRESSION, DELAY)",
    "log": "log(x), or log(x) / log(base)",
}
FOREIGN_FUNCTIONS = {
    "ln": "write log(x), which is the natural logarithm",
    "log2": "write log(x) / log(2)",
    "pow": "write x^y",
    "power": "write x^y",
    "ceil": "write -floor(-x)",
    "round": "write floor(x + 0.5)",
    "sign": "write (x > 0) - (x < 0)",
    "log1p": "write log(1 + x)",
    "expm1": "write exp(x) - 1",
    **{f"arc{name}": f"write a{name}(x)" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "rem": "write mod(x, y)",
    "ifelse": "write if(CONDITION, A, B)",
    "heaviside": "write if(x >= 0, 1, 0)",
    "delay": "write lag(EXPRESSION, DELAY)",
    "del2": "write laplacian(X)",
    "column": "column(NAME) reads the data, and can stand only in an 'observe' line",
    "weekday": "weekday(t) is an index into a dimension of seven labels, as in w[weekday(t)]",
    **dict.fromkeys(("next", "previous"), "next(a) and previous(a) are indices, as in S[next(a)]"),
    **dict.fromkeys(
        (*FAMILIES, "rounded"), "a distribution is no number: it stands after '~', or as the delay of lag()"
    ),
    "file": "file(...) must be the whole value of a dim, an input, or a param or state with dimensions",
}
FOREIGN_NAMES = {
    "e": "write exp(1) for Euler's number, and exp(x) for its powers",
    "time": "the time is 't'",
    "π": "write pi",
    **dict.fromkeys(["inf", "Inf", "nan", "NaN"], "every number must be finite"),
    **dict.fromkeys(["true", "false", "True", "False"], "write 1 for true and 0 for false"),
}
