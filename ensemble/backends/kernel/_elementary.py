"""Elementary functions as plain arithmetic, which vectorises where the C library's do not.

Each is right to a few units in the last place over its whole range. `power` is right to that many
units for each factor of e in its result.
"""

import functools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from ._values import Value

_PI = Fraction("3.14159265358979323846264338327950288419716939937510582097494459")
_LOG_2 = Fraction("0.69314718055994530941723212145817656807550013436025525412068001")
_LARGEST_ANGLE = 1e6  # whose whole turns the pieces of pi can take away exactly

# For each power series: its terms, its span, and how many terms doubles and singles need.
_SERIES: dict[str, tuple[Callable[[int], float], tuple[float, float], int, int]] = {
    "exp": (lambda k: 1 / math.factorial(k + 2), (-0.347, 0.347), 10, 5),
    "log": (lambda k: 2 / (2 * k + 3), (0, 0.0295), 7, 3),
    "arctan": (lambda k: -((-1) ** k) / (2 * k + 3), (0, 0.172), 10, 4),
    "sin": (lambda k: -((-1) ** k) / math.factorial(2 * k + 3), (0, 2.5), 8, 4),
}


@functools.cache
def _coefficients(name: str, double: bool) -> list[float]:
    """The terms that are cut off are folded into the rest by Chebyshev's method."""
    term, span, *counts = _SERIES[name]
    kept = counts[not double]
    tail = Polynomial([term(k) * (k >= kept) for k in range(kept + 12)])
    folded = tail.convert(span, Chebyshev).truncate(kept).convert(kind=Polynomial).coef
    return [term(k) + float(c) for k, c in enumerate(folded)]


def _series(name: str, x: Value) -> Value:
    """Even and odd terms apart, so that the processor can work on both at once."""
    terms, square = _coefficients(name, x.dtype == np.float64), x * x
    even, odd = (
        functools.reduce(lambda total, c: total * square + c, part[-2::-1], x.like(part[-1]))
        for part in (terms[::2], terms[1::2])
    )
    return even + x * odd


def _pieces(number: Fraction, bits: int, count: int) -> list[float]:
    """`number` as a sum. All but the last piece are short, so that their multiples are exact."""
    if count == 1:
        return [float(number)]
    unit = Fraction(2) ** (math.frexp(number)[1] - bits)
    first = round(number / unit) * unit
    return [float(first), *_pieces(number - first, bits, count - 1)]


def _unsigned(x: Value) -> Value:
    return x.view(f"u{x.dtype.itemsize}")


def _in_double(function: Callable[..., Value]) -> Callable[..., Value]:
    return lambda x, *more: function(*(v.astype(np.float64) for v in (x, *more))).astype(x.dtype)


def sqrt(x: Value) -> Value:
    return x.code.intrinsic("sqrt", x)


def floor(x: Value) -> Value:
    return x.code.intrinsic("floor", x)


def copysign(size: Value, sign: Value) -> Value:
    return size.code.intrinsic("copysign", size, sign)


def remainder(a: Value, b: Value) -> Value:
    """With the sign of `a`, and exact. A GPU has no C library to ask."""
    code, size = a.code, abs(b)
    if not code.module.for_gpu:
        return code.value(f"frem {a.typed}, {b.name}", a.dtype)

    def reduced(rest: list[Value]) -> list[Value]:
        return [code.intrinsic("fma", -code.intrinsic("trunc", rest[0] / size), size, rest[0])]

    rest = code.loop(lambda rest: abs(rest[0]) >= size, reduced, [abs(a)])[0]
    return b.differs(b).select(b, copysign((rest < 0).select(rest + size, rest), a))


def _exponential(x: Value, shift: Value) -> tuple[Value, Value]:
    """2^(k + shift), and the `rest` for which exp(x) is 2^k (1 + rest)."""
    about = np.finfo(x.dtype)
    # Adding so large a number rounds to a whole one, and leaves that in the lowest bits.
    rounder = shift + (1.5 * 2.0**about.nmant + about.maxexp - 1)
    rounded = x * (1 / math.log(2)) + rounder
    for piece in _pieces(_LOG_2, about.nmant - 11, 2):
        x = x - (rounded - rounder) * piece
    return (_unsigned(rounded) << about.nmant).view(x.dtype), x + x * x * _series("exp", x)


def exp(x: Value) -> Value:
    about = np.finfo(x.dtype)
    x = x.at_least((about.minexp - about.nmant - 2) * math.log(2))
    x = x.at_most((about.maxexp + 0.25) * math.log(2))
    # The power of two is shifted into range, so that only the last product can leave it.
    power, rest = _exponential(x, (x < 0).select(x.like(64), -1))
    return (power * rest + power) * (x < 0).select(x.like(2.0**-64), 2)


def expm1(x: Value) -> Value:
    limited = x.at_least(-40).at_most((np.finfo(x.dtype).maxexp + 0.25) * math.log(2))
    half, rest = _exponential(limited, x.like(-1))
    return half.equals(0.5).select(rest, 2 * (half * rest + (half - 0.5)))


def _logarithm(x: Value, of_two: float, of_e: float) -> Value:
    """To the base in which 2 and e have these logarithms."""
    about, whole = np.finfo(x.dtype), f"u{x.dtype.itemsize}"
    subnormal = x < about.tiny
    bits = _unsigned(subnormal.select(x * 2.0**64, x))
    # Split x into a power of two, and a number between sqrt(1/2) and sqrt(2).
    one, root, large = np.array([1, math.sqrt(0.5), 2.0**about.nmant], x.dtype).view(whole)
    biased = (bits + (one - root)) >> about.nmant
    near_one = (bits - (biased << about.nmant) + one).view(x.dtype)
    bias = 2.0**about.nmant + about.maxexp - 1
    exponent = (biased | large).view(x.dtype) - subnormal.select(x.like(bias + 64), bias)
    z = (near_one - 1) / (near_one + 1)
    value = exponent * of_two + z * (2 + z * z * _series("log", z * z)) * of_e
    unusual = x.equals(0).select(-np.inf, (x > 0).select(x, np.nan))
    return ((x > 0) & (x < np.inf)).select(value, unusual)


def log(x: Value) -> Value:
    return _logarithm(x, of_two=math.log(2), of_e=1)


def log2(x: Value) -> Value:
    """Exact for a power of two, so that its floor is right."""
    return _logarithm(x, of_two=1, of_e=1 / math.log(2))


def log1p(x: Value) -> Value:
    total = 1 + x
    lost = (x - (total - 1)) / total  # by rounding the sum
    return log(total) + lost.equals(lost).select(lost, 0)


def integer_power(x: Value, exponent: int) -> Value:
    if exponent < 0:
        return 1 / integer_power(x, -exponent)
    if exponent == 0:
        return x.like(1)
    half = integer_power(x, exponent // 2)
    return half * half * x if exponent % 2 else half * half


@_in_double
def power(x: Value, y: Value) -> Value:
    if y.known is not None and 0 <= y.known <= 32 and y.known == int(y.known):
        return integer_power(x, int(y.known))
    size = exp(y * log(abs(x)))
    size = (y.equals(0) | x.equals(1) | (x.equals(-1) & y.equals(y))).select(1, size)
    whole = y.equals(floor(y))
    odd = whole & y.differs(2 * floor(y * 0.5))
    undefined = (x < 0) & (x > -np.inf) & ~whole
    return undefined.select(np.nan, odd.select(copysign(size, x), size))


def arctan(x: Value) -> Value:
    # Rotate by the nearest multiple of 45 degrees, which leaves at most 22.5 for the series.
    size = abs(x)
    small, large = size < math.sqrt(2) - 1, size > math.sqrt(2) + 1
    z = small.select(size, large.select(-1, size - 1))
    z = z / small.select(1, large.select(size, size + 1))
    turned = small.select(0, large.select(x.like(math.pi / 2), math.pi / 4))
    return copysign(turned + (z + z * (z * z) * _series("arctan", z * z)), x)


def arctan2(y: Value, x: Value) -> Value:
    slope = y.equals(0).select(0 * x.at_least(0).at_most(0), abs(y / x))
    angle = arctan((abs(y).equals(np.inf) & abs(x).equals(np.inf)).select(1, slope))
    return copysign((copysign(x.like(1), x) < 0).select(math.pi - angle, angle), y)


def _sine(x: Value, offset: float, name: str) -> Value:
    """sin(x + offset pi). The C library's function of that `name` takes the largest angles."""
    if for_gpu := x.code.module.for_gpu:  # this loses less than the angle's own rounding
        x = x.code.when(abs(x) > _LARGEST_ANGLE, lambda: [remainder(x, x.like(math.tau))], [x])[0]
    half_turns, rest = floor(x * (1 / math.pi) + (offset + 0.5)), x
    for piece in _pieces(_PI, 32, 4):
        rest = rest - (half_turns - offset) * piece
    value = rest + rest * (rest * rest) * _series("sin", rest * rest)
    value = half_turns.equals(2 * floor(half_turns * 0.5)).select(value, -value)
    if for_gpu:
        return value
    return x.code.when(abs(x) > _LARGEST_ANGLE, lambda: [x.code.intrinsic(name, x)], [value])[0]


@_in_double
def sin(x: Value) -> Value:
    return _sine(x, 0, "sin")


@_in_double
def cos(x: Value) -> Value:
    return _sine(x, 0.5, "cos")


def tanh(x: Value) -> Value:
    grown = expm1(2 * abs(x).at_most(20))
    return copysign(grown / (grown + 2), x)


def _half_exp(x: Value) -> Value:
    root = exp(0.5 * x)  # so that nothing overflows before the result does
    return 0.5 * root * root


def sinh(x: Value) -> Value:
    grown = expm1(abs(x))
    size = (abs(x) > 20).select(_half_exp(abs(x)), 0.5 * (grown + grown / (grown + 1)))
    return copysign(size, x)


def cosh(x: Value) -> Value:
    half = _half_exp(abs(x))
    return half + 0.25 / half


@functools.cache
def _inverse_erf_terms(low: float, high: float) -> list[Any]:
    """For erfinv(x) / x, as a polynomial on a span of the root of -log(1 - x^2)."""
    from scipy.special import erfcinv, erfinv

    def ratio(place: np.ndarray) -> np.ndarray:
        squared = (low + (high - low) * (place + 1) / 2) ** 2
        x = np.sqrt(-np.expm1(-squared))
        return np.where(x < 0.5, erfinv(x), erfcinv(np.exp(-squared) / (1 + x))) / x

    return Chebyshev.interpolate(ratio, 22).convert(kind=Polynomial).coef.tolist()


@_in_double
def inverse_erf(x: Value) -> Value:
    """To 1e-12, which is ample for a normal draw."""
    root = sqrt(-log((1 - x) * (1 + x)).at_most(0))

    def piece(low: float, high: float) -> list[Value]:
        place, terms = (root - low) * (2 / (high - low)) - 1, _inverse_erf_terms(low, high)
        return [
            functools.reduce(lambda total, c: total * place + c, terms[-2::-1], x.like(terms[-1]))
        ]

    ratio = piece(0, 1.8)
    for low, high in ((1.8, 3.4), (3.4, 6.1)):
        ratio = x.code.when(root > low, functools.partial(piece, low, high), ratio)
    return abs(x).equals(1).select(np.inf, ratio[0]) * x


@_in_double
def log_gamma(x: Value) -> Value:
    """By Stirling's series, to 1e-13 or that share of a larger result."""
    z = (x < 0).select(1 - x, x)
    small = z < 12
    product = functools.reduce(lambda total, k: total * (z + k), range(1, 12), z)
    z = small.select(z + 12, z)
    terms, square = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12), 1 / (z * z)
    series = functools.reduce(lambda total, c: total * square + c, terms[1:], z.like(terms[0])) / z
    value = (z - 0.5) * (log(z) - 1) + (math.log(math.tau) - 1) / 2 + series
    value -= log(small.select(product, 1))

    def reflected() -> list[Value]:
        return [log(math.pi / abs(sin(math.pi * (x - floor(x))))) - value]

    return x.code.when(x < 0, reflected, [value])[0]
