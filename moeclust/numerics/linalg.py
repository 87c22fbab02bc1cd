"""Linear algebra for small matrices, in place. LAPACK's overhead would outweigh the work."""

from . import Array
from .backend import math
from .jit import inlined, kernel


@kernel
def copy(source: Array, target: Array) -> None:
    """Copy one matrix into the first rows of another, which is as wide."""
    for j in range(source.shape[0]):
        for k in range(source.shape[1]):
            target[j, k] = source[j, k]


@kernel
def clear(a: Array) -> None:
    """Set every entry of a matrix to 0."""
    for j in range(a.shape[0]):
        for k in range(a.shape[1]):
            a[j, k] = 0.0


@kernel
def are_equal(a: Array, b: Array) -> bool:
    """Whether two symmetric matrices are."""
    for j in range(len(a)):
        for k in range(j + 1):
            if a[j, k] != b[j, k]:
                return False
    return True


@kernel
def dot(a: Array, b: Array) -> float:
    """The inner product of two vectors."""
    value = 0.0
    for j in range(len(a)):
        value += a[j] * b[j]
    return value


@kernel
def add_multiple(multiple: float, a: Array, out: Array) -> None:
    """``out += multiple * a``, for vectors."""
    for j in range(len(a)):
        out[j] += multiple * a[j]


@kernel
def cholesky(a: Array, p: int, tiny: float) -> float:
    """Overwrite the lower triangle of ``a[:p, :p]`` with its factor L, and return ln det a.

    The diagonal holds 1/L[j, j], so that solving needs no division. A column whose pivot is
    at most ``tiny`` times its diagonal entry depends on earlier ones: it is zeroed, and the
    result is -inf.
    """
    log_det, product = 0.0, 1.0
    for j in range(p):
        pivot = a[j, j]
        for k in range(j):
            pivot -= a[j, k] * a[j, k]
        if pivot > tiny * a[j, j] and pivot > 0.0:
            a[j, j] = 1.0 / math.sqrt(pivot)
            product *= pivot
            if not 1e-100 < product < 1e100:
                log_det, product = log_det + math.log(product), 1.0
        else:
            a[j, j], log_det = 0.0, -math.inf
        for i in range(j + 1, p):
            value = a[i, j]
            for k in range(j):
                value -= a[i, k] * a[j, k]
            a[i, j] = value * a[j, j]
    return log_det + math.log(product)


@kernel
def invert_factor(factor: Array, p: int) -> None:
    """Turn what ``cholesky`` left into the inverse of L, lower triangular."""
    for j in range(p):
        for i in range(j + 1, p):
            value = 0.0
            for k in range(j, i):
                value -= factor[i, k] * factor[k, j]
            factor[i, j] = value * factor[i, i]
            factor[j, i] = 0.0


@kernel
def solve_factored(factor: Array, b: Array) -> None:
    """Overwrite b with the solution of L L' x = b, given what ``cholesky`` left."""
    p = len(b)
    for j in range(p):
        value = b[j]
        for k in range(j):
            value -= factor[j, k] * b[k]
        b[j] = value * factor[j, j]
    for j in range(p - 1, -1, -1):
        b[j] *= factor[j, j]
        for k in range(j):
            b[k] -= factor[j, k] * b[j]


@kernel
def in_axes(a: Array, axes: Array, out: Array, spare: Array) -> None:
    """out = axes a axes', for symmetric a and one axis in each row of ``axes``."""
    p = len(a)
    for j in range(p):
        for k in range(p):
            value = 0.0
            for i in range(p):
                value += axes[j, i] * a[k, i]
            spare[k] = value
        for k in range(j + 1):
            value = 0.0
            for i in range(p):
                value += spare[i] * axes[k, i]
            out[j, k] = out[k, j] = value


@inlined
def rotate_axes(axes: Array, j: int, k: int, cos: float, sin: float) -> None:
    """Turn rows j and k in their plane."""
    for i in range(len(axes)):
        a, b = axes[j, i], axes[k, i]
        axes[j, i], axes[k, i] = cos * a + sin * b, cos * b - sin * a


@inlined
def rotate_symmetric(a: Array, j: int, k: int, cos: float, sin: float) -> None:
    """Express a symmetric matrix in the axes that ``rotate_axes`` gives."""
    jj, kk, jk = a[j, j], a[k, k], a[j, k]
    for i in range(len(a)):  # where the two rows meet the two columns, this is put right below
        first, second = a[j, i], a[k, i]
        a[j, i] = a[i, j] = cos * first + sin * second
        a[k, i] = a[i, k] = cos * second - sin * first
    a[j, j] = cos * cos * jj + 2.0 * cos * sin * jk + sin * sin * kk
    a[k, k] = sin * sin * jj - 2.0 * cos * sin * jk + cos * cos * kk
    a[j, k] = a[k, j] = (cos * cos - sin * sin) * jk + cos * sin * (kk - jj)


@kernel
def diagonalise(a: Array, axes: Array, negligible: float) -> None:
    """Jacobi's method: turn ``axes`` until a, expressed in them, is diagonal and decreasing.

    An entry is left if the square of its correlation is ``negligible``.
    """
    p = len(a)
    for _ in range(60):
        turned = False
        for j in range(p):
            for k in range(j + 1, p):
                gap, off = a[j, j] - a[k, k], 2.0 * a[j, k]
                if gap >= 0.0 and off * off <= 4.0 * negligible * abs(a[j, j] * a[k, k]):
                    continue
                # (x, y) points along the plane's major axis; each form avoids cancellation.
                radius = math.sqrt(gap * gap + off * off)
                x, y = (radius + gap, off) if gap >= 0.0 else (off, radius - gap)
                length = math.sqrt(x * x + y * y)
                if length > 0.0:
                    rotate_symmetric(a, j, k, x / length, y / length)
                    rotate_axes(axes, j, k, x / length, y / length)
                    a[j, k] = a[k, j] = 0.0
                    turned = True
        if not turned:
            return


@kernel
def weighted_trace(whiten: Array, variances: Array) -> float:
    """trace(whiten' whiten diag(variances)), for a lower triangular ``whiten``."""
    trace = 0.0
    for j in range(len(whiten)):
        if variances[j]:
            for k in range(j, len(whiten)):
                trace += variances[j] * whiten[k, j] * whiten[k, j]
    return trace


@kernel
def precision_from(whiten: Array, out: Array) -> None:
    """out = whiten' whiten, for a lower triangular ``whiten``."""
    p = len(whiten)
    for j in range(p):
        for k in range(j + 1):
            value = 0.0
            for a in range(j, p):
                value += whiten[a, j] * whiten[a, k]
            out[j, k] = out[k, j] = value
