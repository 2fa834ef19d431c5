"""A kernel and its state behind one address, so that a loop can call it without knowing its types.

Numba compiles for the types of a function's arguments. A loop over any number of models, of any
kinds, would else be compiled anew for each combination.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from dendrosim.kernels.vector import intrinsic

_WORDS = 2048
_LONG = ir.IntType(64)
_CALL = ir.FunctionType(_LONG, [_LONG.as_pointer(), _LONG, _LONG])


def new_handle() -> np.ndarray:
    """It holds no references: whoever fills it must keep the state's arrays alive."""
    return np.zeros(_WORDS, np.int64)


def binder(function: Any) -> Callable[..., Any]:
    """For a kernel ``f(state, int, int) -> int``: ``bind(handle, state)``, for use in kernels."""

    @intrinsic
    def bind(typing: Any, handle: Any, state: Any) -> Any:
        arguments = state, types.int64, types.int64
        call = typing.resolve_function_type(typing.resolve_value_type(function), arguments, {})

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            compiled, stored = function.overloads[call.args], values[1].type.as_pointer()
            assert context.get_abi_sizeof(values[1].type) < 8 * _WORDS
            context.add_linking_libs([compiled.library])
            caller = ir.Function(builder.module, _CALL, builder.module.get_unique_name("bound"))
            caller.linkage, inner = "internal", ir.IRBuilder(caller.append_basic_block())
            own = inner.load(inner.bitcast(inner.gep(caller.args[0], [_LONG(1)]), stored))
            given = [own, *caller.args[1:]]
            inner.ret(context.call_internal_no_propagate(inner, compiled.fndesc, call, given)[1])
            words = context.make_array(handle)(context, builder, values[0]).data
            builder.store(builder.ptrtoint(caller, _LONG), words)
            builder.store(values[1], builder.bitcast(builder.gep(words, [_LONG(1)]), stored))

        return types.void(handle, state), generate

    return bind


@intrinsic
def call(_: Any, address: Any, first: Any, second: Any) -> Any:
    """The kernel that was bound to the handle at this address."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = builder.inttoptr(values[0], _LONG.as_pointer())
        function = builder.inttoptr(builder.load(words), _CALL.as_pointer())
        return builder.call(function, [words, *values[1:]])

    return types.int64(types.int64, types.int64, types.int64), generate


@intrinsic
def floats_at(_: Any, address: Any) -> Any:
    """An array for `load` and `store`, which ask for no length."""
    kind = types.Array(types.float32, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        array.data = builder.inttoptr(values[0], array.data.type)
        return array._getvalue()

    return kind(types.int64), generate
