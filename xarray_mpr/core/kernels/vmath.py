"""Elementary functions on vectors, as polynomials, so that no update calls libm."""

import math

from .jit import helper
from .vectors import Vector, as_bits, as_float, to_float


@helper
def sin(x: Vector) -> Vector:
    """Taylor's series: error under 1e-7 up to |x| = π/2, 4e-6 up to 3π/4, and 3e-5 up to π."""
    y = x * x
    tail = 1 / 362880 + y * (-1 / 39916800 + y * (1 / 6227020800))
    return x + x * y * (-1 / 6 + y * (1 / 120 + y * (-1 / 5040 + y * tail)))


@helper
def small_turn(x: Vector) -> tuple[Vector, Vector]:
    """1 − cos x and sin x, to 2e-4 at |x| = π/2 and far better near zero."""
    y = x * x
    return y * (1 / 2 + y * (-1 / 24 + y * (1 / 720 - y * (1 / 40320)))), x + x * y * (
        -1 / 6 + y * (1 / 120 - y * (1 / 5040))
    )


@helper
def angle(cos: Vector, sin: Vector) -> Vector:
    """The angle of a unit vector within ±3π/4, to 1e-6 up to π/2: a rational fit to θ / sin θ."""
    above = 1.570796344 + cos * (2.892379572 + cos * (1.624448883 + cos * (0.271409062 + cos * 0.003452638377)))
    return sin * above / (1.0 + cos * (2.477965906 + cos * (2.111679061 + cos * (0.7025497202 + cos * 0.0702917249))))


@helper
def log(x: Vector) -> Vector:
    """The logarithm of a positive number, to 6e-4: its exponent, and a fit to its mantissa."""
    bits = as_bits(x)
    f = as_float((bits & 0x007FFFFF) | 0x3F800000) - 1.0
    mantissa = f * (0.99929461 + f * (-0.48457786 + f * (0.25174453 - f * 0.07381435)))
    return to_float((bits >> 23) - 127) * math.log(2) + mantissa
