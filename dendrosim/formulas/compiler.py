"""Compiles a pass to machine code, through the LLVM that numba brings along.

A pass is one loop of plain vector arithmetic, which LLVM splits into whatever registers the
processor has. That takes some milliseconds, so nothing is kept on disk.
"""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from itertools import chain
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numba
from llvmlite import ir

from dendrosim.formulas.elementary import SINGLE, SMALL_SQUARE, Precision
from dendrosim.formulas.expression import Formula, as_formula, in_order, symbols_in
from dendrosim.formulas.memory import COEFFICIENTS, Assignments, Memory, Place, Row
from dendrosim.formulas.simplify import simplified

_BYTE, _INT, _LONG = ir.IntType(8), ir.IntType(32), ir.IntType(64)
SIGNATURE = ir.FunctionType(
    ir.VoidType(), [_LONG.as_pointer(), _INT.as_pointer(), *[_BYTE.as_pointer()] * len(Memory)]
)
"""The arguments are a call, the entries' rows, and the memories.

A call holds the code's address, the first and the end entry, and where each table starts.
"""
_FIRST, _END, _TABLES = 1, 2, 3
_COMPILING = threading.Lock()
_KERNELS: dict[object, "Kernel"] = {}


class Format(NamedTuple):
    """Of a pass's numbers."""

    width: int
    """Of a row."""
    coefficient_width: int
    """The same, or 1 for a coefficient that stands for the whole row."""
    precision: Precision = SINGLE
    varied: frozenset[str] = frozenset()
    """The parameters with a value for each trial. What depends on them fills whole rows."""


@dataclass(frozen=True, eq=False)
class Kernel:
    address: int
    tables: list[str]
    coefficients: dict[str, list[Formula]]
    """The columns of the two tables of coefficients, as formulas of the parameters."""
    parameters: list[str]
    code: Any
    """Keeps the address valid."""

    def call(self, entries: range, starts: dict[str, int]) -> list[int]:
        return [self.address, entries.start, entries.stop, *(starts[name] for name in self.tables)]


def kernel_for(form: Format, assignments: Callable[..., Assignments], *arguments: Any) -> Kernel:
    """Compiled once, and never freed: a call holds nothing but the address of its code."""
    key = (form, assignments, *arguments)
    with _COMPILING:
        if key not in _KERNELS:
            _KERNELS[key] = compile_pass(assignments(*arguments), form)
        return _KERNELS[key]


def compile_pass(assignments: Assignments, form: Format) -> Kernel:
    formulas = list(assignments.values())
    general, shortcut, largest_square, coefficients = simplified(formulas, *form[2:])
    parts = in_order([*general, *assignments])
    tables = list(dict.fromkeys(part.value.table for part in parts if part.operation == "symbol"))
    loop = _Loop(tables, form)
    if largest_square.equals(0):
        loop.assign(assignments, general)
    else:
        with loop.build.if_else(loop.all_below(largest_square, SMALL_SQUARE), likely=True) as arms:
            for arm, formulas in zip(arms, (shortcut, general), strict=True):
                with arm:
                    loop.assign(assignments, formulas)
    machine = _target_machine()
    module = llvm.parse_assembly(loop.finished(), llvm.create_context())
    module.verify()
    code = llvm.create_mcjit_compiler(module, machine)
    code.finalize_object()
    address = code.get_function_address("pass")
    parameters = symbols_in(chain.from_iterable(coefficients.values()))
    return Kernel(address, tables, coefficients, sorted(parameters), code)


@cache
def _processor() -> tuple[str, str]:
    """This one, unless numba is told to compile for another."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = (getattr(numba.config, key) for key in ("CPU_NAME", "CPU_FEATURES"))
    if features is None:
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot tell on every system.
            features = ""
    return name or llvm.get_host_cpu_name(), features


def _target_machine() -> Any:
    name, features = _processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    is_x86 = target.name.startswith("x86")
    return target.create_target_machine(
        name, features, opt=2, reloc="static" if is_x86 else "default", jit=True
    )


def _interleaved(formulas: list[Formula]) -> list[Formula]:
    """The parts by their distance from a result, so that independent ones run side by side."""
    distance = dict.fromkeys(in_order(formulas), 0)
    for part in reversed(distance):
        for operand in part.operands:
            distance[operand] = max(distance[operand], distance[part] + 1)
    return sorted(distance, key=lambda part: -distance[part])


class _Loop:
    """The code of one pass, while it is written."""

    def __init__(self, tables: list[str], form: Format) -> None:
        self.width, self.coefficient_width, self.precision, _ = form
        self.bits = 32 if form.precision == SINGLE else 64
        self.number = ir.FloatType() if self.bits == 32 else ir.DoubleType()
        self.floats, self.integers, self.indices = (
            ir.VectorType(each, self.width) for each in (self.number, ir.IntType(self.bits), _INT)
        )
        self.values: dict[Formula, Any] = {}
        self.module = ir.Module()
        self.module.triple = llvm.get_process_triple()
        function = ir.Function(self.module, SIGNATURE, "pass")
        call, rows, *memories = function.args
        start, self.body, self.end = (function.append_basic_block() for _ in range(3))
        build = self.build = ir.IRBuilder(start)
        self.memories = [build.bitcast(each, self.number.as_pointer()) for each in memories]

        def argument(index: int) -> Any:
            return build.load(build.gep(call, [_LONG(index)]))

        first = argument(_FIRST)
        self.count = build.sub(argument(_END), first)
        self.starts = {name: argument(_TABLES + index) for index, name in enumerate(tables)}
        rows = build.gep(rows, [build.mul(first, _LONG(2))])
        build.cbranch(build.icmp_signed(">", self.count, _LONG(0)), self.body, self.end)
        build.position_at_end(self.body)
        entry = build.phi(_LONG)
        entry.add_incoming(_LONG(0), start)
        pair = build.gep(rows, [build.mul(entry, _LONG(2))])
        self.rows = {
            row: build.zext(build.load(build.gep(pair, [_LONG(int(row))])), _LONG)
            for row in (Row.NODE, Row.PARENT)
        } | {Row.ENTRY: entry, Row.FIRST: _LONG(0)}

    def finished(self) -> str:
        build, entry = self.build, self.rows[Row.ENTRY]
        following = build.add(entry, _LONG(1))
        entry.add_incoming(following, build.block)
        build.cbranch(build.icmp_signed("<", following, self.count), self.body, self.end)
        build.position_at_end(self.end)
        build.ret_void()
        return str(self.module)

    def _pointer(self, place: Place, width: int) -> Any:
        build = self.build
        table = build.gep(self.memories[place.memory], [self.starts[place.table]])
        row = build.gep(table, [build.mul(self.rows[place.row], _LONG(place.n_columns * width))])
        first = build.gep(row, [_LONG(place.column * width)])
        return build.bitcast(first, ir.VectorType(self.number, width).as_pointer())

    def _load(self, place: Place) -> Any:
        width = self.coefficient_width if place.table == COEFFICIENTS else self.width
        row = self.build.load(self._pointer(place, width), align=4)
        if width == self.width:
            return row
        return self.build.shuffle_vector(row, row, self.indices([0] * self.width))

    def assign(self, targets: Iterable[Formula], formulas: list[Formula]) -> None:
        known = dict(self.values)
        self._compute(formulas)
        for target, formula in zip(targets, formulas, strict=True):
            self.build.store(self.values[formula], self._pointer(target.value, self.width), align=4)
        self.values = known  # Another branch cannot use what this one computed.

    def all_below(self, formula: Formula, bound: float) -> Any:
        self._compute([formula])
        lanes = self.build.fcmp_ordered("<", self.values[formula], self._value(as_formula(bound)))
        bits = ir.IntType(self.width)
        return self.build.icmp_signed("==", self.build.bitcast(lanes, bits), bits(-1))

    def _intrinsic(self, name: str, *operands: Any) -> Any:
        name = f"llvm.{name}.v{self.width}f{self.bits}"
        kind = ir.FunctionType(self.floats, [self.floats] * len(operands))
        function = self.module.globals.get(name) or ir.Function(self.module, kind, name)
        return self.build.call(function, operands)

    def _compute(self, formulas: list[Formula]) -> None:
        for part in _interleaved(formulas):
            if part not in self.values:
                self.values[part] = self._value(part, *map(self.values.get, part.operands))

    def _value(self, formula: Formula, *x: Any) -> Any:
        build, mantissa_bits = (
            self.build,
            self.integers([self.precision.mantissa_bits] * self.width),
        )
        match formula.operation:
            case "constant":
                return self.floats([self.number(formula.value)] * self.width)
            case "symbol":
                return self._load(formula.value)
            case "+" | "-":
                return self._sum(formula)
            case "*":
                return build.fmul(*x)
            case "/":
                return build.fdiv(*x)
            case "sqrt" | "floor":
                return self._intrinsic(formula.operation, *x)
            case "if_less":
                return build.select(build.fcmp_ordered("<", *x[:2]), *x[2:])
            case "if_equal":
                return build.select(build.fcmp_ordered("==", *x[:2]), *x[2:])
            case "unfused":
                return x[0]
            case "low bits as exponent":
                bits = build.shl(build.bitcast(x[0], self.integers), mantissa_bits)
                return build.bitcast(bits, self.floats)
            case "exponent field":
                bits = build.lshr(build.bitcast(x[0], self.integers), mantissa_bits)
                return build.sitofp(build.trunc(bits, self.indices), self.floats)
        raise NotImplementedError(formula.operation)

    def _sum(self, formula: Formula) -> Any:
        """Fusing a product here, and not where LLVM sees fit, gives every width the same bits."""
        left, right = formula.operands
        signed = self.build.fneg if formula.operation == "-" else lambda value: value
        if left.operation == "*":
            factors = map(self.values.get, left.operands)
            return self._intrinsic("fmuladd", *factors, signed(self.values[right]))
        if right.operation == "*":
            first, second = map(self.values.get, right.operands)
            return self._intrinsic("fmuladd", signed(first), second, self.values[left])
        return self.build.fadd(self.values[left], signed(self.values[right]))
