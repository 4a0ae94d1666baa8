"""Accuracy and CPU time of ``fit(order="auto")`` on the monthly M1 series, beside R's auto.arima.

Run: python tests/benchmarks/automatic.py [SERIES [FILE]]

SERIES is the size of a systematic sample; all 617 take R about a quarter of an hour. FILE keeps
R's forecasts for the next run. The rules of the search were chosen on the series outside the
sample of 154. Both sides take one series at a time, and their times include the forecasts.
"""

import sys
import time

import m1
import pandas as pd

import aggstudy as ag


def best(x):
    return ag.forecast(x, ag.fit(x, "auto"), m1.HORIZON)


def totals(x, model):
    """The forecasts and their ``sd`` for each block length, averaged over any candidates."""
    for m in m1.BLOCKS:
        ahead = ag.forecast(x, model, m1.HORIZON // m, m, align="end")
        ahead = ahead[["forecast"]].assign(sd=ahead.variance**0.5)
        if "candidate" in ahead.dims:
            ahead = ahead.weighted(model.weight).mean("candidate")
        yield ahead.to_dataframe()[["forecast", "sd"]]


def forecasts(series, **options):
    """A table like the peer's, from ``fit(x, **options)``."""
    tables = {
        name: pd.concat(totals(x, ag.fit(x, **options)), keys=m1.BLOCKS)
        for name, (x, _) in series.items()
    }
    return pd.concat(tables, names=["name", "m", "step"]).sort_index()


def main(size=0, kept=None):
    if remedy := m1.missing():
        return print(f"Skipped: {remedy}.")
    series = m1.monthly(int(size))
    peer = m1.auto_arima(series, kept)
    peer_seconds = peer.seconds.groupby("name").first().sum()
    best(next(iter(series.values()))[0])
    start = time.process_time()
    for x, _ in series.values():
        best(x)
    seconds = time.process_time() - start

    averaged = forecasts(series, order="auto", keep=5)
    airline = forecasts(series, order=(0, 1, 1), seasonal_order=(0, 1, 1, 12))
    tables = {
        "auto.arima": peer,
        'order="auto" (target: ratio under 1.03)': forecasts(series, order="auto"),
        "keep=5, averaged": averaged,
        "that and the airline model, averaged": (averaged + airline) / 2,
    }
    print(f"{len(series)} series{'MASE at m = 1, 3, 12':>54}   ratio (error)   95% coverage")
    theirs = m1.scores(series, peer).mase.groupby("name").mean()
    for name, table in tables.items():
        scores = m1.scores(series, table)
        ours, by_m = scores.mase.groupby("name").mean(), scores.groupby("m").mean()
        ratio = ours.mean() / theirs.mean()
        error = (ours - ratio * theirs).sem() / theirs.mean()
        mase, coverage = ("  ".join(f"{v:.3f}" for v in by_m[column]) for column in by_m)
        print(f"{name:45}{mase}   {ratio:.3f} ({error:.3f})   {coverage}")
    print(
        f"CPU time (target: 1/20): {seconds:.3g} s   auto.arima {peer_seconds:.3g} s   "
        f"ratio 1/{peer_seconds / seconds:.1f}"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
