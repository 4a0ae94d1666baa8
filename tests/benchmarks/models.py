"""Speed of the model algebra and of forecasts, beside plain NumPy and statsmodels.

Run: python tests/benchmarks/models.py
"""

import numpy as np
from statsmodels.tsa.statespace.sarimax import SARIMAX
from timing import best_of, report

import aggstudy as ag

ORDERS = [2, 3, 6, 12]
# The peers take one model or series at a time, so they are timed on a sample and scaled up.
SAMPLE = 50


def aggregate_by_roots(ar, ma, m):
    """The textbook route: raise the AR roots to the power m, and factorise by root finding."""
    roots = np.roots(np.append(1, -np.asarray(ar)))
    filtered = np.convolve(np.ones(m), np.append(1, ma))
    for root in roots:
        filtered = np.convolve(filtered, root ** np.arange(m))
    products = np.correlate(filtered.real, filtered.real, "full")
    factors = np.roots(products[(len(filtered) - 1) % m :: m])
    return np.poly(roots**m), np.poly(factors[abs(factors) < 1])


def aggregation():
    phi, theta = np.linspace(-0.6, 0.6, 100), np.linspace(-0.9, 0.9, 100)
    grid = ag.ARIMA(ar=[ag.axis("phi", phi), 0.3], ma=[ag.axis("theta", theta)])

    def peer():
        for first, second in zip(phi[:SAMPLE], theta, strict=False):
            for m in ORDERS:
                aggregate_by_roots([first, 0.3], [second], m)

    seconds = best_of(lambda: grid.aggregate(ORDERS))
    name = "10,000 ARMA(2,1) x 4 m (target: under 1 s)"
    report(name, seconds, "NumPy roots", best_of(peer) * 10_000 / SAMPLE)


def forecasts():
    model = ag.ARIMA(ma=[-0.4], d=1, seasonal_ma=[-0.6], seasonal_d=1, period=12)
    x = ag.simulate(model, 144, 10_000, seed=1).compute()

    def peer():
        for series in x.values[:SAMPLE]:
            airline = SARIMAX(series, order=(0, 1, 1), seasonal_order=(0, 1, 1, 12))
            airline.filter([-0.4, -0.6, 1.0], cov_type="none").get_forecast(24)

    seconds = best_of(lambda: ag.forecast(x, model, 24))
    report("10,000 airline forecasts", seconds, "statsmodels", best_of(peer, 2) * 10_000 / SAMPLE)


def main():
    aggregation()
    forecasts()


if __name__ == "__main__":
    main()
