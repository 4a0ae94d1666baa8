"""`Lanes`: one value from each of `WIDTH` neighbouring series, held in vector registers.

Within a kernel it behaves as a number, so a recursion reads as if for one series and keeps its
state out of memory, which Numba's own vectoriser cannot do across a loop over time. Each operation
is the plain IEEE one in every lane, so the bits do not depend on the processor's vector width.

The functions below exist only inside kernels. A number may stand for equal lanes.

``load(tile, t, lane)``, ``store(tile, t, lane, value)``
    Row `t` of the series from `lane` on. Lanes past the last series read as 0 and are not written.
``equal(number)``, ``absolute(a)``, ``square_root(a)``, and ``+ - * /``
``if_greater(a, b, then, otherwise)``
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 16

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INT = ir.IntType(32)
_ALIGNMENT = 8


class Lanes(types.Type):  # type: ignore[misc]
    """The type, as Numba sees it."""


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


register_model(Lanes)(_Model)
_LANES = Lanes("Lanes")
_PLACE = (types.Array(types.float64, 2, "C"), types.int64, types.int64)


def _repeated(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, WIDTH)(None)
    first = builder.insert_element(empty, value, _INT(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(_INT, WIDTH)(None))


def _llvm(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _operation(build: Callable[..., Any], *kinds: Any) -> tuple[Any, Callable[..., Any]]:
    """The signature and the code of ``build(builder, *vectors)`` for arguments of these `kinds`."""

    def code(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return build(builder, *(v if v.type == _VECTOR else _repeated(builder, v) for v in values))

    return _LANES(*(kind if kind == _LANES else types.float64 for kind in kinds)), code


def _define_arithmetic(instruction: str, *functions: Any) -> None:
    def build(builder: Any, a: Any, b: Any) -> Any:
        return getattr(builder, instruction)(a, b)

    apply = intrinsic(lambda _, a, b: _operation(build, a, b))
    for function in functions:
        overload(function)(lambda a, b: (lambda a, b: apply(a, b)) if _LANES in (a, b) else None)


def _unary(name: str) -> Any:
    def build(builder: Any, a: Any) -> Any:
        return _llvm(builder, f"llvm.{name}.v{WIDTH}f64", _VECTOR, a)

    return intrinsic(lambda _, a: _operation(build, a))


def _select(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


def _address(context: Any, builder: Any, array: Any, t: Any, lane: Any) -> tuple[Any, Any, Any]:
    """Where ``array[t, lane]`` lies, whether all lanes from there exist, and which of them do."""
    tile = context.make_array(_PLACE[0])(context, builder, array)
    lanes = builder.extract_value(tile.shape, 1)
    first = builder.gep(tile.data, [builder.add(builder.mul(t, lanes), lane)])
    left = builder.sub(lanes, lane)
    places = ir.VectorType(left.type, WIDTH)([left.type(k) for k in range(WIDTH)])
    return (
        builder.bitcast(first, _VECTOR.as_pointer()),
        builder.icmp_signed(">=", left, left.type(WIDTH)),
        builder.icmp_signed("<", places, _repeated(builder, left)),
    )


def _load(context: Any, builder: Any, _: Any, values: Any) -> Any:
    address, whole, mask = _address(context, builder, *values)
    result = cgutils.alloca_once(builder, _VECTOR)
    with builder.if_else(whole, likely=True) as (plain, masked):
        with plain:
            builder.store(builder.load(address, align=_ALIGNMENT), result)
        with masked:
            name, rest = f"llvm.masked.load.v{WIDTH}f64.p0", (_INT(_ALIGNMENT), mask, _VECTOR(None))
            builder.store(_llvm(builder, name, _VECTOR, address, *rest), result)
    return builder.load(result)


def _store(context: Any, builder: Any, _: Any, values: Any) -> None:
    *place, value = values
    address, whole, mask = _address(context, builder, *place)
    with builder.if_else(whole, likely=True) as (plain, masked):
        with plain:
            builder.store(value, address, align=_ALIGNMENT)
        with masked:
            name = f"llvm.masked.store.v{WIDTH}f64.p0"
            _llvm(builder, name, ir.VoidType(), value, address, _INT(_ALIGNMENT), mask)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul)
_define_arithmetic("fdiv", operator.truediv)
absolute, square_root = _unary("fabs"), _unary("sqrt")
equal = intrinsic(lambda _, number: _operation(lambda builder, vector: vector, number))
if_greater = intrinsic(lambda _, a, b, c, d: _operation(_select, a, b, c, d))
load = intrinsic(lambda _, tile, t, lane: (_LANES(*_PLACE), _load))
store = intrinsic(lambda _, tile, t, lane, value: (types.void(*_PLACE, _LANES), _store))
