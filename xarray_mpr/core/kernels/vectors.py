"""Explicit vectors for numba kernels.

Numba vectorises a loop only when LLVM can prove that to be safe, which it cannot for in-place
stencils. These types are LLVM's own vectors, so arithmetic on them is packed on every processor.
Operators work lane by lane and spread a scalar over all lanes. Loads and stores index an array's
flat memory and check no bounds: callers pad their arrays.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

SPAN = 16
"""Lanes in a vector of neighbouring cells."""
CHAINS = 64
"""Lanes in a vector of independent chains."""

Vector = Any

_ELEMENTS = {
    types.float32: ir.FloatType(),
    types.float64: ir.DoubleType(),
    types.uint32: ir.IntType(32),
    types.boolean: ir.IntType(1),
}
_FUSE = ("contract",)
_INDEX = ir.IntType(32)


class VectorType(types.Type):
    def __init__(self, element: Any, lanes: int) -> None:
        self.element, self.lanes = element, lanes
        super().__init__(f"vector({element}, {lanes})")


def _llvm(vector: VectorType) -> Any:
    return ir.VectorType(_ELEMENTS[vector.element], vector.lanes)


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, _llvm(vector))


def aligned(*shape: int, zeroed: bool = True) -> np.ndarray:
    """Return a float32 array that starts on a cache line."""
    return trimmed((np.zeros if zeroed else np.empty)(math.prod(shape) + SPAN, np.float32)).reshape(shape)


def trimmed(raw: np.ndarray) -> np.ndarray:
    """All but SPAN items of a flat array, such that they start on a cache line."""
    start = -raw.ctypes.data % 64 // raw.itemsize
    return raw[start : start + raw.size - SPAN]


def shuffle(builder: Any, a: Any, b: Any, lanes: Sequence[int]) -> Any:
    """Emit the vector of these lanes of `a` and `b`, laid end to end."""
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INDEX, len(lanes)), list(lanes)))


def spread(context: Any, builder: Any, value: Any, kind: Any, vector: VectorType) -> Any:
    if isinstance(kind, VectorType):
        return value
    blank = ir.Constant(_llvm(vector), ir.Undefined)
    first = builder.insert_element(blank, context.cast(builder, value, kind, vector.element), _INDEX(0))
    return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(_INDEX, vector.lanes), None))


def _define(operation: Any, emit: Callable[..., Any], compares: bool = False) -> None:
    """Give vectors a binary operator; `emit(builder, a, b)` writes its instruction."""

    def widest(*kinds: Any) -> Any:
        return next((kind for kind in kinds if isinstance(kind, VectorType)), None)

    def typer(a: Any, b: Any) -> Any:
        vector = widest(a, b)
        return VectorType(types.boolean, vector.lanes) if vector and compares else vector

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = widest(*signature.args)
        pairs = zip(args, signature.args, strict=True)
        return emit(builder, *(spread(context, builder, value, kind, vector) for value, kind in pairs))

    type_callable(operation)(lambda context: typer)
    for kinds in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
        lower_builtin(operation, *kinds)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        if not isinstance(a.type.element, ir.IntType):
            return getattr(builder, "f" + name)(a, b, flags=_FUSE)
        return getattr(builder, name)(a, b)

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), _arithmetic(_name))
    _define(getattr(operator, "i" + _name), _arithmetic(_name))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), _comparison(_symbol), compares=True)
_define(operator.truediv, _arithmetic("div"))
_define(operator.and_, lambda builder, a, b: builder.and_(a, b))
_define(operator.or_, lambda builder, a, b: builder.or_(a, b))
_define(operator.xor, lambda builder, a, b: builder.xor(a, b))
_define(operator.rshift, lambda builder, a, b: builder.lshr(a, b))


def address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit the address that the first two arguments give: an array and a flat index."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [context.cast(builder, args[1], signature.args[1], types.intp)])


def _address(context: Any, builder: Any, signature: Any, args: Any, vector: VectorType) -> Any:
    return builder.bitcast(address(context, builder, signature, args), _llvm(vector).as_pointer())


def loader(lanes: int) -> Any:
    @intrinsic
    def load(typing: Any, array: Any, index: Any) -> Any:
        vector = VectorType(array.dtype, lanes)

        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_address(context, builder, signature, args, vector), align=4)

        return vector(array, index), lower

    return load


def _splatter(lanes: int) -> Any:
    @intrinsic
    def splat(typing: Any, value: Any) -> Any:
        vector = VectorType(types.float32, lanes)
        return vector(value), lambda context, builder, _, args: spread(context, builder, args[0], value, vector)

    return splat


load, load_chains = loader(SPAN), loader(CHAINS)
splat, splat_chains = _splatter(SPAN), _splatter(CHAINS)


@intrinsic
def item(typing: Any, array: Any, index: Any) -> Any:
    """One value, by its flat index."""
    return array.dtype(array, index), lambda context, builder, *call: builder.load(address(context, builder, *call))


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature, args, vector), align=4)

    return types.none(array, index, vector), lower


@intrinsic
def where(typing: Any, mask: Any, a: Any, b: Any) -> Any:
    vector = VectorType(types.float32, mask.lanes)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        yes, no = (spread(context, builder, args[k], signature.args[k], vector) for k in (1, 2))
        return builder.select(args[0], yes, no)

    return vector(mask, a, b), lower


@intrinsic
def lane_numbers(typing: Any, like: Any) -> Any:
    vector = VectorType(types.uint32, like.lanes)
    return vector(like), lambda *_: ir.Constant(_llvm(vector), list(range(like.lanes)))


def _converter(element: Any, instruction: str) -> Any:
    @intrinsic
    def convert(typing: Any, value: Any) -> Any:
        vector = VectorType(element, value.lanes)
        return vector(value), lambda _, builder, __, args: getattr(builder, instruction)(*args, _llvm(vector))

    return convert


to_float = _converter(types.float32, "sitofp")
to_double = _converter(types.float64, "fpext")
as_float = _converter(types.float32, "bitcast")
as_bits = _converter(types.uint32, "bitcast")


def _shuffler(order: list[int]) -> Any:
    """Make a function that deals the lanes of two vectors, in this order, into two others."""

    @intrinsic
    def deal(typing: Any, a: Any, b: Any) -> Any:
        pair = types.containers.UniTuple(a, 2)

        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            halves = [shuffle(builder, args[0], args[1], half) for half in (order[:SPAN], order[SPAN:])]
            return context.make_tuple(builder, pair, halves)

        return pair(a, b), lower

    return deal


unzip = _shuffler([*range(0, 2 * SPAN, 2), *range(1, 2 * SPAN, 2)])
"""The even and the odd cells of two spans that follow each other."""
zip_lanes = _shuffler([k // 2 + k % 2 * SPAN for k in range(2 * SPAN)])
"""The inverse of `unzip`."""


def _call(builder: Any, name: str, result: Any, *args: Any, **flags: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    suffix = f"v{args[-1].type.count}{args[-1].type.element.intrinsic_name}"
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}")
    return builder.call(function, args, **flags)


@intrinsic
def magnitude(typing: Any, value: Any) -> Any:
    return value(value), lambda _, builder, __, args: _call(builder, "fabs", args[0].type, *args)


@intrinsic
def square_root(typing: Any, value: Any) -> Any:
    return value(value), lambda _, builder, __, args: _call(builder, "sqrt", args[0].type, *args)


@intrinsic
def total(typing: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero = args[0].type.element(-0.0)
        return _call(builder, "vector.reduce.fadd", zero.type, zero, *args, fastmath=("reassoc",))

    return value.element(value), lower
