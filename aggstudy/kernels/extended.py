"""Polynomials in double-double arithmetic, which carries about 32 digits (Dekker, 1971).

Aggregation squares polynomials whose roots may crowd near the unit circle, and that costs more
digits than a double has. A number here is the unevaluated sum of two doubles, stored as the real
and imaginary parts of a complex. Negation and scaling by a power of two are exact on that form;
all other arithmetic must go through `muladd` and `ratio`. The real part is the nearest double.
"""

import numpy as np
from numpy.typing import NDArray

from aggstudy.kernels.compiled import Floats, kernel

Wide = NDArray[np.complex128]

ZERO, ONE = 0j, 1 + 0j
_SPLIT = 2.0**27 + 1


def widened(values: Floats) -> Wide:
    """As `extend`, outside a kernel and for any shape."""
    return np.array(values, np.complex128, order="C")


@kernel
def muladd(a: complex, b: complex, c: complex) -> complex:
    """``a * b + c``."""
    x, y = a.real, b.real
    big_x, big_y = _SPLIT * x, _SPLIT * y
    high_x, high_y = big_x - (big_x - x), big_y - (big_y - y)
    low_x, low_y = x - high_x, y - high_y
    product = x * y
    error = ((high_x * high_y - product) + high_x * low_y + low_x * high_y) + low_x * low_y
    total = product + c.real
    part = total - product
    error += ((product - (total - part)) + (c.real - part)) + (x * b.imag + a.imag * y + c.imag)
    high = total + error
    if abs(high) < 1e-280:  # subnormals are slow
        return ZERO
    return complex(high, error - (high - total))


@kernel
def ratio(a: complex, b: complex) -> complex:
    """``a / b``."""
    first = complex(a.real / b.real, 0.0)
    return muladd(complex(muladd(-first, b, a).real / b.real, 0.0), ONE, first)


@kernel
def zeros(n: int) -> Wide:
    """`n` zeros."""
    return np.zeros(n, np.complex128)


@kernel
def extend(values: Floats) -> Wide:
    """Doubles as double-doubles."""
    wide = zeros(len(values))
    for i in range(len(values)):
        wide[i] = values[i]
    return wide


@kernel
def trim(polynomial: Wide) -> Wide:
    """`polynomial` without its trailing zeros."""
    n = len(polynomial)
    while n > 1 and polynomial[n - 1].real == 0.0:
        n -= 1
    return polynomial[:n]


@kernel
def times(a: Wide, b: Wide, spacing: int) -> Wide:
    """The product ``a(B) b(B^spacing)``."""
    product = zeros(len(a) + (len(b) - 1) * spacing)
    for j in range(len(b)):
        if b[j].real != 0.0:
            for i in range(len(a)):
                product[i + j * spacing] = muladd(a[i], b[j], product[i + j * spacing])
    return product


@kernel
def over(a: Wide, b: Wide, spacing: int, n: int) -> Wide:
    """The first `n` terms of the series ``a(B) / b(B^spacing)``, where b starts with 1."""
    series = zeros(n)
    for t in range(n):
        term = a[t] if t < len(a) else ZERO
        for j in range(1, min(t // spacing + 1, len(b))):
            term = muladd(-b[j], series[t - j * spacing], term)
        series[t] = term
    return series


@kernel
def lag_products(a: Wide, spacing: int) -> Wide:
    """The autocovariances of the moving average `a`, at the multiples of `spacing`."""
    gamma = zeros((len(a) - 1) // spacing + 1)
    for lag in range(len(gamma)):
        for i in range(len(a) - lag * spacing):
            gamma[lag] = muladd(a[i], a[i + lag * spacing], gamma[lag])
    return gamma


@kernel
def recurrences(series: Wide, start: int, step: int, width: int, most: int) -> tuple[Wide, Floats]:
    """The recurrences of orders 0 to `most` that best link evenly spaced windows of `series`.

    Window j is the `width` terms that end at ``start + j * step``, with zeros before the series.
    Row k of the first result is the polynomial c, starting with 1, that makes
    ``sum(c[i] * window[k - i])`` smallest, found by Gram-Schmidt. The second result is the norm
    of what is left.
    """
    rest = np.zeros((most + 1, width + most + 1), np.complex128)
    found = np.zeros((most + 1, most + 1), np.complex128)
    squares, misfit = zeros(most + 1), np.zeros(most + 1)
    for k in range(most + 1):
        for i in range(min(width, start + k * step + 1)):
            rest[k, i] = series[start + k * step - i]
        rest[k, width + k] = ONE
        for j in range(k):
            if squares[j].real > 0.0:
                inner = ZERO
                for i in range(width):
                    inner = muladd(rest[k, i], rest[j, i], inner)
                share = -ratio(inner, squares[j])
                for i in range(width + j + 1):
                    rest[k, i] = muladd(share, rest[j, i], rest[k, i])
        for i in range(width):
            squares[k] = muladd(rest[k, i], rest[k, i], squares[k])
        for i in range(k + 1):
            found[k, i] = rest[k, width + k - i]
        misfit[k] = np.sqrt(squares[k].real)
    return found, misfit
