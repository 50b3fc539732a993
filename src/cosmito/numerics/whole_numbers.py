"""A compiler pass that makes whole numbers in a user's function behave as they do in Python.

Compiled integers wrap at 64 bits, and a negative power of one is 0. So arithmetic on constants is done by Python
itself. A power or a product that is only ever used as a real number is done in floats. Whatever must stay whole, such
as an index, is checked, and raises an error where Python's result would not fit.
"""

import math
import operator
from typing import Any

import numpy as np
from numba import types
from numba.core import compiler_machinery, ir, ir_utils
from numba.extending import overload

from cosmito.numerics.compiler import inline
from cosmito.numerics.inspection import callee, definition
from cosmito.numerics.vectorising import POWER, call_instead, huge_as_float

_LIMIT = 2.0**63 * (1 - 1e-12)
_TOO_LARGE = "a whole number does not fit in 64 bits: use a float, as in 10.0**n"
_NEGATIVE_POWER = "a whole number has a negative power: use a float, as in 10.0**n"

#: Operations that give a real number if an operand is one.
_CARRYING = (
    operator.add,
    operator.sub,
    operator.mul,
    operator.pow,
    operator.neg,
    operator.pos,
    abs,
    min,
    max,
)
#: Operations and functions, by name, that make no difference between 2 and 2.0.
_REAL = {
    *("truediv", "lt", "le", "gt", "ge", "eq", "ne", "float", "coefficients", "gas_state"),
    *("sqrt", "exp", "log", "log10", "sin", "cos", "tanh", "hypot"),
}
_ROUNDINGS = {int: np.trunc, math.trunc: np.trunc, math.floor: np.floor, math.ceil: np.ceil, round: np.rint}


def _is_whole(kind: Any) -> bool:
    return isinstance(kind.dtype if isinstance(kind, types.Array) else kind, types.Integer | types.Boolean)


def _by_types(choose: Any) -> Any:
    """A function that compiles to what `choose` returns for the types of its operands."""

    def function(*operands: Any) -> Any:
        raise NotImplementedError

    def implement(*operands: Any) -> Any:
        return choose(*(operands[0] if isinstance(operands[0], types.BaseTuple) else operands))

    overload(function, jit_options={"forceinline": True, "error_model": "numpy"}, strict=False)(implement)
    return function


_any = _by_types(lambda kind: (lambda *x: x[0].any()) if isinstance(kind, types.Array) else (lambda *x: x[0]))


@inline
def _require_fit(size: Any) -> None:
    if _any(np.abs(size) >= _LIMIT):
        raise OverflowError(_TOO_LARGE)


def _checked(operation: Any) -> Any:
    is_power, divides = operation is operator.pow, operation in (operator.floordiv, operator.mod)

    def shifted(*x: Any) -> Any:
        _require_fit(x[0] * 2.0 ** (x[1] * 1.0))
        return x[0] << x[1]

    def arithmetic(*x: Any) -> Any:
        if is_power and _any(x[1] < 0):
            raise ValueError(_NEGATIVE_POWER)
        if divides and _any(x[1] == 0):
            raise ZeroDivisionError("a whole number is divided by zero")
        _require_fit(operation(x[0] * 1.0, x[1] * 1.0))
        return operation(x[0] + 0, x[1] + 0)  # adding 0 widens a narrow type

    chosen = shifted if operation is operator.lshift else arithmetic
    return _by_types(lambda a, b: chosen if _is_whole(a) and _is_whole(b) else lambda *x: operation(*x))


def _rounded(whole: Any) -> Any:
    def checked(*x: Any) -> Any:
        if not abs(x[0]) < _LIMIT:
            raise OverflowError(_TOO_LARGE)
        return whole(x[0])

    return _by_types(lambda kind: checked)


def _in_floats(operation: Any) -> Any:
    return _by_types(lambda a, b: lambda *x: operation(x[0] * 1.0, x[1] * 1.0))


_CHECKED: dict[Any, Any] = {
    **{each: _checked(each) for each in (*_CARRYING[:4], operator.lshift, operator.floordiv, operator.mod)},
    **{whole: _rounded(whole) for whole in _ROUNDINGS},
}
_IN_FLOATS: dict[Any, Any] = {
    operator.pow: _in_floats(operator.pow),
    operator.mul: _in_floats(operator.mul),
    **_ROUNDINGS,
}


def _operation(code: Any, value: Any) -> tuple[Any, list[Any]]:
    """What an expression applies, or None, and the variables that it applies it to."""
    kind = value.op if isinstance(value, ir.Expr) else ""
    if kind in ("binop", "inplace_binop"):
        return value.fn if kind == "binop" else value.immutable_fn, [value.lhs, value.rhs]
    if kind == "unary":
        return value.fn, [value.value]
    if kind == "call" and not value.vararg:
        function = callee(code, value)
        return operator.pow if function is POWER or function is pow else function, value.list_vars()[1:]
    return None, []


def _is_one_of(operation: Any, choices: Any) -> bool:
    return any(operation is choice for choice in choices)


def _constant(code: Any, value: Any) -> float | None:
    """Python's value for an expression in whole constants; None for any other."""
    value = definition(code, value) if isinstance(value, ir.Var) else value
    if isinstance(value, ir.Const | ir.Global | ir.FreeVar):
        return int(value.value) if isinstance(value.value, int | np.integer) else None
    operation, operands = _operation(code, value)
    if not (
        operands and _is_one_of(operation, (*_CARRYING, operator.lshift, operator.floordiv, operator.mod))
    ):
        return None
    numbers: list[Any] = [_constant(code, operand) for operand in operands]
    grows = operation is operator.pow or operation is operator.lshift
    if not all(isinstance(number, int) for number in numbers) or (grows and abs(numbers[1]) > 1024):
        return None
    try:
        result = operation(*numbers)
        float(result)
    except (ArithmeticError, ValueError, TypeError):
        return None
    return result


def _must_stay_whole(code: Any, statements: list[Any], kinds: Any) -> set[str]:
    """The variables with a use that might tell a whole number from a float."""
    names, feeding = [], {}
    for statement in statements:
        value = statement.value if isinstance(statement, ir.Assign) else None
        operation, operands = _operation(code, value)
        kind = getattr(value, "op", "")
        if isinstance(value, ir.Var):
            feeding[statement.target.name] = [value]
        elif kind == "phi" or _is_one_of(operation, _CARRYING):
            merged = statement.value.incoming_values if kind == "phi" else ()
            feeding[statement.target.name] = operands or [each for each in merged if isinstance(each, ir.Var)]
        elif getattr(operation, "__name__", "") not in _REAL:
            used = statement.list_vars() if value is None else value.list_vars() if kind else []
            names += [variable.name for variable in used]
    found: set[str] = set()
    while names:
        if (name := names.pop()) not in found and not isinstance(kinds.get(name), types.Float):
            found.add(name)
            names += [variable.name for variable in feeding.get(name, [])]
    return found


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class WholeNumbers(compiler_machinery.FunctionPass):
    """It follows a partial inference of types, and leaves alone what is known to be real."""

    _name = "cosmito_whole_numbers"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        code, kinds = state.func_ir, state.typemap
        code._definitions = ir_utils.build_definitions(code.blocks)  # noqa: SLF001
        places = [(block, statement) for block in code.blocks.values() for statement in block.body]
        whole = _must_stay_whole(code, [statement for _, statement in places], kinds)
        constants = [_constant(code, getattr(statement, "value", None)) for _, statement in places]
        for (block, statement), constant in zip(places, constants, strict=True):
            if not isinstance(statement, ir.Assign) or isinstance(statement.value, ir.Var):
                continue
            operation, operands = _operation(code, statement.value)
            if constant is not None and (operands or huge_as_float(constant) is not constant):
                statement.value = ir.Const(huge_as_float(constant), statement.loc)
            elif _is_one_of(operation, _CHECKED):
                given = [kinds.get(operand.name, types.unknown) for operand in operands]
                if operation in _ROUNDINGS:
                    applies = len(given) == 1 and not _is_whole(given[0])
                else:
                    in_place = statement.value.op == "inplace_binop" and isinstance(given[0], types.Array)
                    known = [kind for kind in given if kind not in (types.unknown, types.undefined)]
                    applies = len(given) == 2 and all(map(_is_whole, known)) and not in_place
                if applies:
                    real = statement.target.name not in whole and operation in _IN_FLOATS
                    call_instead(block, statement, (_IN_FLOATS if real else _CHECKED)[operation], operands)
        code._definitions = ir_utils.build_definitions(code.blocks)  # noqa: SLF001
        return True
