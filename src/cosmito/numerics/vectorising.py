"""A compiler pass that points a user's powers, exponentials and logarithms at numerics.maths.

The C library's versions would stop the loop around the user's function from vectorising.
"""

import math
import operator
from typing import Any

import numpy as np
from numba import types
from numba.core import compiler, compiler_machinery, ir, untyped_passes
from numba.extending import overload

from cosmito.numerics import maths
from cosmito.numerics.compiler import inline
from cosmito.numerics.inspection import callee, definition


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


_POWER = _stand_in(operator.pow, maths.power)
_EXP = _stand_in(np.exp, maths.exp)
_LOG = _stand_in(np.log, maths.log)
#: For each function, its stand-in and its number of arguments.
_STAND_INS = {
    **dict.fromkeys((math.pow, np.power), (_POWER, 2)),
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
            return _POWER, [value.lhs, value.rhs]
    if value.op == "call" and not value.kws and not value.vararg:
        function = callee(code, value)
        for original, (stand_in, count) in _STAND_INS.items():
            if function is original and len(value.args) == count:
                return stand_in, value.args
    return None


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _UseVectorMaths(compiler_machinery.FunctionPass):
    _name = "cosmito_vector_maths"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in list(block.find_insts(ir.Assign)):
                if found := _replacement(state.func_ir, statement.value):
                    place = statement.loc
                    name = block.scope.redefine("$vector_maths", place)
                    block.body.insert(
                        block.body.index(statement), ir.Assign(ir.Global("f", found[0], place), name, place)
                    )
                    statement.value = ir.Expr.call(name, found[1], (), place)
        return True


class VectorisingCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_UseVectorMaths, untyped_passes.IRProcessing)
        passes.finalize()
        return [passes]
