"""Large fits, each in a process of its own: ``scale.py WORK ROWS``. ``run.py`` calls these."""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import moeclust


def with_covariates(n):
    """Five responses and five components, with gating, experts and noise."""
    rng = np.random.default_rng(1)
    x, w = rng.normal(size=(2, n))
    classes = (np.outer(w, np.linspace(-1, 1, 5)) + rng.gumbel(size=(n, 5))).argmax(axis=1)
    means, slopes = 3 * rng.normal(size=(5, 5)), rng.normal(size=(5, 5))
    y = means[classes] + x[:, None] * slopes[classes] + rng.normal(size=(n, 5))
    y[: n // 20] = rng.uniform(-15, 15, (n // 20, 5))
    return y, {"gating": "w", "expert": "x", "network_data": pd.DataFrame({"x": x, "w": w})}


def arguments(work, n):
    if work == "wide":
        rng = np.random.default_rng(1)
        y = 1.5 * rng.normal(size=(30, 20))[rng.integers(30, size=n)] + rng.normal(size=(n, 20))
        return y, {"G": 30, "model_names": "EEE"}
    y, networks = with_covariates(n)
    cells = {"G": 5} if work == "one" else {"G": range(2, 6), "itmax": 20}
    cells["model_names"] = None if work == "grid" else "VVV"
    return y, networks | cells | {"tau0": 0.1}


def peak_rate():
    """Floating-point operations a second on one core, with nothing but multiply-adds."""
    import numba

    from moeclust.numerics.lanes import WIDTH, repeat, total

    @numba.njit
    def spin(count, x):
        a, b, c, d, e, f = repeat(x), repeat(2 * x), repeat(3 * x), repeat(x), repeat(x), repeat(x)
        for _ in range(count):
            a, b, c = a * x + 1.0, b * x + 2.0, c * x + 3.0
            d, e, f = d * x + 4.0, e * x + 5.0, f * x + 6.0
        return total(a + b + c + d + e + f)

    @numba.njit
    def spin_fewer(count, x):  # six sums would overflow narrow registers
        a, b, c = repeat(x), repeat(2 * x), repeat(3 * x)
        for _ in range(count):
            a, b, c = a * x + x, b * x + x, c * x + x
        return total(a + b + c)

    rates, count = [], 10**8
    for loop, sums in (spin, 6), (spin_fewer, 3):
        loop(1, 0.5)
        started = time.perf_counter()
        loop(count, 0.5)
        rates.append(count * sums * 2 * WIDTH / (time.perf_counter() - started))
    return max(rates)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1] == "peak":
        sys.exit(print(peak_rate()))
    started = time.perf_counter()
    moeclust.moe_clust(moeclust.load_co2()["CO2"])
    if sys.argv[1] == "compile":
        sys.exit(print(time.perf_counter() - started))
    y, options = arguments(sys.argv[1], int(sys.argv[2]))
    started = time.perf_counter()
    fit = moeclust.moe_clust(y, **options)
    classes = fit.classification.nunique()
    print(time.perf_counter() - started, fit.iters, fit.BIC.count().sum(), classes)
