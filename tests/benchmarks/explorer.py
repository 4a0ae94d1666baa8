"""Time the explorer's redraw on cubes of a million cells: python tests/benchmarks/explorer.py

A redraw runs from a control's event to the first frame painted after the drawing. Beside it stand
the processor time of the page's thread, which other work on the machine disturbs less, and a peer:
Plotly alone, redrawing one line of ten points.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr
from playwright.sync_api import sync_playwright

import aggstudy as ag

sys.path.insert(0, str(Path(__file__).parents[1]))
from chromium_page import launch, settle

REPEATS = 15
STUDY = {"test": 4, "phi": 50, "theta": 25, "m": 4, "delta": 10, "alpha": 5}
SQUARE = {"phi": 1000, "delta": 1000}
CUBIC = {"phi": 100, "m": 100, "delta": 100}
CASES = [
    (STUDY, "as it opens", "", "#fixed-0"),
    (STUDY, "most lines", "x=phi&colour=theta&facet=delta", "#fixed-0"),
    (STUDY, "heat map", "view=heatmap&x=phi&colour=theta", "#fixed-0"),
    (STUDY, "table", "view=table&x=phi&colour=theta", "#fixed-0"),
    (SQUARE, "all as lines", "x=phi&colour=delta", "#x"),
    (SQUARE, "all as a heat map", "view=heatmap&x=phi&colour=delta", "#x"),
    (CUBIC, "all as lines", "x=phi&colour=m&facet=delta", "#x"),
    (CUBIC, "all as heat maps", "view=heatmap&x=phi&colour=m&facet=delta", "#x"),
]

PAINTED = "await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));"
MOVE = (
    """async ([selector, step]) => {
    const control = document.querySelector(selector);
    const start = performance.now();
    if (control.type === "range") control.value = step % 3;
    else control.selectedIndex = 1 + (step % 2);
    for (const type of ["input", "change"]) control.dispatchEvent(new Event(type, {bubbles: true}));
    do {"""
    + PAINTED
    + """} while (document.getElementById("stage").ariaBusy === "true");
    return performance.now() - start;
}"""
)
PEER = (
    """async () => {
    const start = performance.now();
    await Plotly.react("chart", [{y: Array.from({length: 10}, Math.random)}], {});"""
    + PAINTED
    + "return performance.now() - start; }"
)


def cube_of(sizes):
    """Smooth power curves with errors and counts; one cell in a hundred has failed replicates."""
    rng = np.random.default_rng(1)
    axes = [
        xr.DataArray(labels, coords={dim: labels})
        for dim, size in sizes.items()
        for labels in [np.arange(1, size + 1) / size]
    ]
    value = np.sin(sum(axes)) ** 2
    failed = value.copy(data=3 * (rng.random(value.shape) < 0.01))
    mcse = np.sqrt(value * (1 - value) / 1000)
    return xr.Dataset({"value": value, "mcse": mcse, "valid": 1000 - failed, "failed": failed})


def report(page, name, script, selector=None):
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable", {"timeDomain": "threadTicks"})

    def busy():
        metrics = session.send("Performance.getMetrics")["metrics"]
        return next(1000 * m["value"] for m in metrics if m["name"] == "TaskDuration")

    walls, processor = [], []
    for step in range(1, REPEATS + 1):
        before = busy()
        walls.append(page.evaluate(script, [selector, step]))
        processor.append(busy() - before)
    wall, cpu = statistics.median(walls), statistics.median(processor)
    print(f"  {name:20} median {wall:4.0f} ms, slowest {max(walls):4.0f}, processor {cpu:4.0f}")


def main():
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = launch(playwright)
        for number, sizes in enumerate([STUDY, SQUARE, CUBIC]):
            path = Path(folder, f"{number}.html")
            ag.explore(cube_of(sizes)).save(path)
            page = browser.new_page(viewport={"width": 1366, "height": 768})
            start = time.perf_counter()
            page.goto(path.as_uri())
            settle(page)
            seconds, megabytes = time.perf_counter() - start, path.stat().st_size / 1e6
            print(f"{sizes}: {megabytes:.0f} MB, opens in {seconds:.1f} s")
            for _, name, fragment, selector in (case for case in CASES if case[0] is sizes):
                page.goto(f"{path.as_uri()}#{fragment}")
                settle(page)
                report(page, name, MOVE, selector)
            report(page, "Plotly alone", PEER)
            page.close()


if __name__ == "__main__":
    main()
