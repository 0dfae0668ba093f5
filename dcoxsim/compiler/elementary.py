"""exp, expm1, log and log1p on lanes. libm's take one number at a time.

All but the `quick_` ones are good to a few units in the last place.
"""

from dcoxsim.compiler.jit import inlined
from dcoxsim.compiler.lanes import Lanes, polynomial, reinterpret, where

_LOG2_E = 1.4426950408889634
_LN2 = 0.6931471805599453
_LN2_HIGH = 0.6931471803691238  # 32 bits, so that n·_LN2_HIGH is exact
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52 + 1022  # adding it rounds to an integer n, and leaves n + 1022 in the low bits
_ONE_BITS = 0x3FF0000000000000
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_TWO_52_BITS = 0x4330000000000000
_MANTISSA = 2**52 - 1

# Chebyshev fit of (expm1(r) − r)/r² for |r| ≤ ln(2)/2.
_EXP_SERIES = (
    0.5000000000000001,
    0.16666666666666669,
    0.04166666666662413,
    0.008333333333330062,
    0.0013888888917213717,
    0.00019841269863053618,
    2.4801521295954376e-05,
    2.7557268459997064e-06,
    2.7620088445409746e-07,
    2.510038549551032e-08,
)
# Chebyshev fit of expm1(r)/r for the same r, to 8e-14.
_QUICK_SERIES = (
    1.0,
    0.49999999999797773,
    0.1666666666664829,
    0.0416666668910917,
    0.008333333353729397,
    0.001388882165071769,
    0.00019841208732536384,
    2.4876178959085513e-05,
    2.762511557828763e-06,
)
# Chebyshev fit of (2·atanh(f)/f − 2)/f² in f², for |f| ≤ (√2 − 1)/(√2 + 1).
_LOG_SERIES = (
    0.666666666666667,
    0.39999999999899444,
    0.2857142862600327,
    0.22222211130259878,
    0.18182889455674947,
    0.15331710618210773,
    0.14616585424888623,
)


@inlined
def _reduce(x: Lanes) -> tuple[Lanes, Lanes]:
    """expm1(r) and 2ⁿ⁻¹, where x = n·ln 2 + r. 2ⁿ itself would overflow before exp(x) does."""
    x = where(x < -708.4, -708.4, x)
    x = where(x > 710.0, 710.0, x)
    rounded = x * _LOG2_E + _ROUNDER
    n = rounded - _ROUNDER
    r = (x - n * _LN2_HIGH) - n * _LN2_LOW
    return r + r * r * polynomial(r, _EXP_SERIES), reinterpret(reinterpret(rounded) << 52)


@inlined
def exp(x: Lanes) -> Lanes:
    """Results below 4e-308 become 0."""
    fraction, half_power = _reduce(x)
    return 2.0 * (fraction * half_power + half_power)


@inlined
def expm1(x: Lanes) -> Lanes:
    """exp(x) − 1, exact for small x."""
    fraction, half_power = _reduce(x)
    return 2.0 * (fraction * half_power + (half_power - 0.5))


@inlined
def _reduce_quickly(x: Lanes) -> tuple[Lanes, Lanes]:
    """r and 2ⁿ."""
    x = where(x < -709.0, -709.0, x)
    x = where(x > 710.0, 710.0, x)
    rounded = x * _LOG2_E + (_ROUNDER + 1.0)
    return x - (rounded - (_ROUNDER + 1.0)) * _LN2, reinterpret(reinterpret(rounded) << 52)


@inlined
def quick_exp(x: Lanes) -> Lanes:
    """Good to 13 digits, for the likelihood's passes, which are mostly exponentials. It overflows above 1.3e308."""
    r, power = _reduce_quickly(x)
    return (1.0 + r * polynomial(r, _QUICK_SERIES)) * power


@inlined
def quick_expm1(x: Lanes) -> Lanes:
    """As `quick_exp`, for x ≤ 0."""
    r, power = _reduce_quickly(x)
    return r * polynomial(r, _QUICK_SERIES) * power + (power - 1.0)


@inlined
def log(x: Lanes) -> Lanes:
    """For x ≥ 2.3e-308. Infinity gives NaN."""
    shifted = reinterpret(x) + (_ONE_BITS - _SQRT_HALF_BITS)
    n = reinterpret((shifted >> 52) | _TWO_52_BITS) - (2.0**52 + 1023)
    mantissa = reinterpret((shifted & _MANTISSA) + _SQRT_HALF_BITS)  # x = 2ⁿ·mantissa, within [√½, √2)
    f = (mantissa - 1.0) / (mantissa + 1.0)
    square = f * f
    tail = f * square * polynomial(square, _LOG_SERIES) + n * _LN2_LOW
    return n * _LN2_HIGH + (2.0 * f + tail) + 0.0 * x


@inlined
def log1p(x: Lanes) -> Lanes:
    """log(1 + x), exact for small x."""
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) / rounded
