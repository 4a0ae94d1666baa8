"""The tutorial as a real notebook, whose HTML is then read in Chromium."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
from chromium_page import find_chromium, launch, settle

import aggstudy as ag

TUTORIAL = Path(__file__).parent.parent / "docs" / "tutorial.md"
# What must show well in a notebook, whether or not the tutorial shows it.
SHOWN = {
    "model": 'ag.ARIMA(ar=[ag.axis("phi", [0.3, 0.8])]).aggregate([1, 3])',
    "study": 'study = ag.Study.load("lee-wei").replace(replicates=200)\nstudy',
    "bar": "import aggstudy.studies.progress\n"
    "aggstudy.studies.progress.PATIENCE = 0  # every run is a long one\n"
    'swept = ag.run(study, "notebook.nc")',
    "table": 'ag.table(swept.sel(q=95), "percentile", columns="m", versus={"m": 1})',
    "explorer": 'ag.explore(swept, versus={"m": 1})',
    "report": "ag.report(ag.analyze(ag.datasets.nile()))",
}


def cells():
    text = TUTORIAL.read_text(encoding="utf-8")
    for kind, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.M | re.S):
        if kind == "python":
            yield code
        elif kind == "toml":
            yield f"%%writefile {code.splitlines()[0].removeprefix('# ')}\n{code}"
        elif kind == "sh":
            command = f'aggstudy() {{ "{sys.executable}" -m aggstudy "$@"; }}'
            yield f"%%bash -e\n{command}\n{code}"


@pytest.fixture(scope="module")
def notebook(tmp_path_factory):
    import nbclient
    import nbconvert
    from nbformat import v4

    folder = tmp_path_factory.mktemp("notebook")
    made = [*map(v4.new_code_cell, cells())]
    made += [v4.new_code_cell(code, id=name) for name, code in SHOWN.items()]
    book = v4.new_notebook(cells=made)
    nbclient.execute(book, cwd=folder, timeout=900, coalesce_streams=True)
    offline = {"require_js_url": "", "mathjax_url": "", "mermaid_js_url": ""}
    page, _ = nbconvert.HTMLExporter(**offline).from_notebook_node(book)
    (folder / "notebook.html").write_text(page, encoding="utf-8")
    return book, folder


@pytest.mark.slow
def test_the_tutorial_runs_as_a_notebook_and_shows_well(notebook):
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    if find_chromium() is None:
        pytest.skip("no Chromium on PATH: install it to read the notebook in a browser")
    book, folder = notebook
    printed = "".join(out.get("text", "") for cell in book.cells for out in cell.outputs)
    assert "Warning" not in printed

    with api.sync_playwright() as playwright:
        page = launch(playwright).new_page(viewport={"width": 1280, "height": 900}, offline=True)
        page.set_default_timeout(120_000)
        page.goto((folder / "notebook.html").as_uri())
        shown = {name: page.locator(f'[id="cell-id={name}"] .jp-OutputArea') for name in SHOWN}

        assert "0.512" in shown["model"].locator("table").inner_text()
        assert "Lee & Wei" in shown["study"].inner_text()
        assert "200" in shown["study"].locator("tr", has_text="replicates").inner_text()
        assert shown["bar"].locator("progress").evaluate("(bar) => bar.value") == 1

        lost = ag.difference(ag.load(folder / "notebook.nc"), {"m": 1})
        entries = [text.split()[0] for text in shown["table"].locator("td").all_inner_texts()]
        expected = lost.percentile.sel(q=95).values.ravel()
        np.testing.assert_allclose(np.array(entries, float), expected, atol=5e-4)

        frame = shown["explorer"].locator("iframe")
        frame.scroll_into_view_if_needed()
        explorer = frame.element_handle().content_frame()
        settle(explorer)
        explorer.get_by_role("slider", name="phi").fill("3")
        settle(explorer)
        lines = "document.getElementById('chart').data.filter((t) => t.meta === 'value')"
        drawn = np.ravel(explorer.evaluate(f"{lines}.map((t) => t.y)"))
        np.testing.assert_array_equal(drawn, lost.power.sel(phi=0.8, alpha=0.05).values.ravel())

        report = shown["report"].locator("iframe").element_handle().content_frame()
        assert "1898" in report.inner_text("body")
        for view in (explorer, report):
            assert view.evaluate("document.documentElement.scrollWidth <= innerWidth")
