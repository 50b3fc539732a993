"""A compiler pass that points a user's powers, exponentials and logarithms at numerics.maths.

The C library's versions would stop the loop around the user's function from vectorising.
"""

import math
import operator
from typing import Any

import numpy as np
from numba import types
from numba.core import compiler_machinery, ir, ir_utils
from numba.extending import overload

from cosmito.numerics import maths
from cosmito.numerics.compiler import inline
from cosmito.numerics.inspection import callee, definition


def huge_as_float(value: Any) -> Any:
    """A whole number that is too large for compiled code becomes a float, also in a tuple."""
    if type(value) is tuple:
        return tuple(map(huge_as_float, value))
    return float(value) if isinstance(value, int) and abs(value) >= 2**63 else value


def _stand_in(original: Any, replacement: Any) -> Any:
    """A function that compiles to `replacement` for floats, and to `original` for anything else."""

    def function(*arguments: Any) -> Any:
        return original(*arguments)

    def implement(*arguments: Any) -> Any:
        kinds = arguments[0] if isinstance(arguments[0], types.BaseTuple) else arguments
        numbers = all(isinstance(kind, types.Float | types.Integer) for kind in kinds)
        if numbers and (kinds[-1] == types.float64 or original is np.clip):
            return lambda *arguments: replacement(*arguments)
        return lambda *arguments: original(*arguments)

    overload(function, jit_options={"forceinline": True, "error_model": "numpy"}, strict=False)(implement)
    return function


@inline
def _clip(x: float, low: float, high: float) -> float:
    """Numba's own takes only arrays."""
    return low if x < low else high if x > high else x


POWER = _stand_in(operator.pow, maths.power)
_EXP = _stand_in(np.exp, maths.exp)
_LOG = _stand_in(np.log, maths.log)
#: For each function, its stand-in and its number of arguments.
_STAND_INS = {
    np.power: (POWER, 2),
    math.pow: (_stand_in(math.pow, maths.power), 2),
    **dict.fromkeys((math.exp, np.exp), (_EXP, 1)),
    **dict.fromkeys((math.log, np.log), (_LOG, 1)),
    np.clip: (_stand_in(np.clip, _clip), 3),
}


def _replacement(code: Any, value: Any) -> tuple[Any, list[Any]] | None:
    """The stand-in for an expression and its arguments, if it has one."""
    if not isinstance(value, ir.Expr):
        return None
    if value.op == "binop" and value.fn is operator.pow:
        exponent = definition(code, value.rhs)
        simple = isinstance(exponent, ir.Const) and exponent.value in (0.5, 1, 2, -1)
        if not simple:  # LLVM does the simple ones better
            return POWER, [value.lhs, value.rhs]
    if value.op == "call" and not value.kws and not value.vararg:
        function = callee(code, value)
        for original, (stand_in, count) in _STAND_INS.items():
            if function is original and len(value.args) == count:
                return stand_in, value.args
    return None


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class VectorMaths(compiler_machinery.FunctionPass):
    _name = "cosmito_vector_maths"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in list(block.find_insts(ir.Assign)):
                if isinstance(statement.value, ir.Const):  # Python has worked out 10**28 already
                    statement.value.value = huge_as_float(statement.value.value)
                elif found := _replacement(state.func_ir, statement.value):
                    call_instead(block, statement, *found)
        state.func_ir._definitions = ir_utils.build_definitions(state.func_ir.blocks)  # noqa: SLF001
        return True


def call_instead(block: Any, statement: Any, function: Any, arguments: list[Any]) -> None:
    """Make an assignment take its value from a call."""
    place = statement.loc
    name = block.scope.redefine("$stand_in", place)
    block.body.insert(block.body.index(statement), ir.Assign(ir.Global("f", function, place), name, place))
    statement.value = ir.Expr.call(name, arguments, (), place)
