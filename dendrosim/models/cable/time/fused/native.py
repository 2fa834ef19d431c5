"""What the time loops need and numba lacks: calling a pass, and a switch of the processor."""

import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from dendrosim.formulas.compiler import SIGNATURE
from dendrosim.kernels.vector import intrinsic

FLUSH_SUBNORMALS = 0x8040
"""As a float mode. Whatever decays ends among subnormal numbers, which x86 can be slow with."""

_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
_INT = ir.IntType(32)


@intrinsic
def call_pass(_: Any, arrays: Any) -> Any:
    """Given a tuple of the arrays that `SIGNATURE` names."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        given = cgutils.unpack_tuple(builder, values[0])
        pointers = [
            builder.bitcast(context.make_array(kind)(context, builder, array).data, wanted)
            for kind, array, wanted in zip(arrays, given, SIGNATURE.args, strict=True)
        ]
        builder.call(builder.inttoptr(builder.load(pointers[0]), SIGNATURE.as_pointer()), pointers)

    return types.void(arrays), generate


def _control_register(builder: Any, instruction: str, slot: Any) -> None:
    if _IS_X86:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        function = cgutils.get_or_insert_function(
            builder.module, kind, f"llvm.x86.sse.{instruction}"
        )
        builder.call(function, [builder.bitcast(slot, cgutils.voidptr_t)])


@intrinsic
def float_mode(_: Any) -> Any:
    """This thread's, or 0 on a processor other than x86."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        slot = cgutils.alloca_once_value(builder, _INT(0))
        _control_register(builder, "stmxcsr", slot)
        return builder.load(slot)

    return types.int32(), generate


@intrinsic
def set_float_mode(_: Any, mode: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _control_register(builder, "ldmxcsr", cgutils.alloca_once_value(builder, values[0]))

    return types.void(types.int32), generate
