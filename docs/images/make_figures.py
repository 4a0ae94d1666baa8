"""Draw the figures of the README and of docs/figures.md, beside this file."""

from pathlib import Path

from matplotlib.figure import Figure

import aggstudy as ag

TITLE = {"x": 0.01, "ha": "left", "fontsize": "large", "fontweight": "bold"}


def save(figure, name, dpi=110):
    figure.savefig(Path(__file__).with_name(f"{name}.png"), dpi=dpi)


def lee_wei():
    result = ag.run(ag.Study.load("lee-wei").replace(tests=["lr"]), keep_replicates=True)
    result = result.sel(test="lr", drop=True)
    figure = Figure(figsize=(9, 6), layout="constrained")
    top, bottom = figure.subfigures(2)
    ag.plot.densities(result.sel(phi=[0.3, 0.8, 0.95]), figure=top)
    top.suptitle("Aggregation moves the null distribution of the LR test to the left", **TITLE)
    ag.plot.power(result.sel(phi=[0.3, 0.8, 0.95]), colour="m", facet="phi", figure=bottom)
    bottom.suptitle(
        "Its size-adjusted power against a shift δ changes little (5% level)",
        **TITLE,
    )
    save(figure, "lee-wei", 160)

    chosen = result.sel(delta=[0.1, 0.2, 0.35, 0.5, 1, 2, 3], m=[1, 12])
    figure = Figure(figsize=(7, 3))
    save(ag.plot.heatmap(chosen, "power", y="phi", facet="m", figure=figure), "figure-heatmap")


def one_series():
    nile, figure = ag.datasets.nile(), Figure(figsize=(7, 3.8))
    ag.plot.series(nile, [1, 5], "mean", changes=ag.find_changes(nile), means=True, figure=figure)
    save(figure, "figure-series")

    rate = ag.datasets.us_macro().unemp.sel(time=slice("2008"))
    ahead = ag.forecast(rate, ag.fit(rate, (2, 0, 0)), steps=6, m=4, how="mean")
    history = ag.aggregate(rate, 4, "mean")
    save(ag.plot.forecast(ahead, history, figure=Figure(figsize=(7, 3))), "figure-forecast")


def one_model():
    model = ag.ARIMA(ar=[ag.axis("phi", [0.5, 0.8, 0.95])])
    save(ag.plot.roots(model, list(range(1, 13)), figure=Figure(figsize=(7, 3))), "figure-roots")


if __name__ == "__main__":
    lee_wei()
    one_series()
    one_model()
