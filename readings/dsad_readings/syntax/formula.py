"""The formulas of `--derive`. Python's parser gives the tree, and only arithmetic in it is accepted."""

import ast
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dsad_errors.wording import listing
from dsad_readings.syntax.lists import split_outside, unquoted
from dsad_readings.times.stamps import Floats

MAX_FORMULA_LENGTH = 300
_FUNCTIONS: dict[str, np.ufunc] = {
    **{name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "log10", "log1p", "hypot")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "radians", "degrees")},
    "atan2": np.arctan2,
    "min": np.minimum,
    "max": np.maximum,
}
_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
# A column's name may hold a dot, as PM2.5 does, so Python must not see it.
_NAME = re.compile(r'"[^"]+"|(?<![\w.])[^\W\d][\w.]*+(?!\s*\()')


@dataclass(frozen=True, eq=False)
class Formula:
    name: str
    columns: tuple[str, ...]
    tree: ast.expr

    def evaluate(self, column: Callable[[str], Floats]) -> Floats:
        """Not finite where the formula has no value, as for the logarithm of zero."""
        with np.errstate(all="ignore"):
            return np.asarray(_value(self.tree, [column(name) for name in self.columns]), np.float64)


@lru_cache(maxsize=256)
def parse_formula(text: str) -> Formula:
    """Of `NAME=FORMULA`. Raises `ValueError` with the cause."""
    if len(text) > MAX_FORMULA_LENGTH:
        raise ValueError(f"a formula has at most {MAX_FORMULA_LENGTH} characters")
    name, *bodies = split_outside(text, "=")
    if not name or len(bodies) != 1:
        raise ValueError(f"write each as NAME=FORMULA, such as speed=hypot(U,V), not {text!r:.60}")
    columns: dict[str, int] = {}
    source = _NAME.sub(lambda found: f"_{columns.setdefault(unquoted(found[0]), len(columns))}", bodies[0])
    try:
        with warnings.catch_warnings(action="error"), np.errstate(all="ignore"):
            tree = ast.parse(source.replace("^", "**"), mode="eval").body
            _value(tree, [np.ones(1)] * len(columns))
    except (SyntaxError, RecursionError, OverflowError):
        raise ValueError(f"{bodies[0]!r:.60} is no formula of columns, numbers and + - * / ^ %") from None
    if not columns:
        raise ValueError(f"{text!r:.60} names no column")
    return Formula(unquoted(name), tuple(columns), tree)


def _value(node: ast.expr, columns: Sequence[Floats]) -> Floats | float:
    match node:
        case ast.Constant(value=int(number) | float(number)):
            return float(number)
        case ast.Name(id=place) if re.fullmatch(r"_\d+", place):
            return columns[int(place[1:])]
        case ast.UnaryOp(op=operator, operand=operand) if type(operator) in _OPERATORS:
            function, operands = _OPERATORS[type(operator)], [operand]
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
            function, operands = _OPERATORS[type(operator)], [left, right]
        case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]):
            if name not in _FUNCTIONS:
                raise ValueError(
                    f"{name!r:.40} is none of the functions {listing(_FUNCTIONS, len(_FUNCTIONS))}. "
                    "Put double quotes around a column whose name has brackets"
                )
            if len(operands) != (function := _FUNCTIONS[name]).nin:
                raise ValueError(f"{name} takes {'one argument' if function.nin == 1 else 'two arguments'}")
        case _:
            raise SyntaxError
    result: Floats = function(*(_value(operand, columns) for operand in operands))
    return result


def source_columns(names: Sequence[str], formulas: Sequence[Formula]) -> list[str]:
    """The columns that must be read to have `names` and the formulas."""
    derived: set[str] = set()
    sources: list[str] = []
    for formula in formulas:
        sources += [name for name in formula.columns if name not in derived]
        derived.add(formula.name)
    return list(dict.fromkeys([*(name for name in names if name not in derived), *sources]))
