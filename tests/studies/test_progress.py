"""Progress bars and models in a real Jupyter kernel."""

import pytest

import aggstudy as ag

CELLS = [
    """
import time
from aggstudy.studies import progress

def work(enabled):
    with progress.Reporter(enabled).bar("<b>3 parts", 0.3) as advance:
        for _ in range(3):
            time.sleep(0.01)
            advance(0.1)
""",
    "work(True)",
    "work(False)",
    "work(None)",
    "progress.PATIENCE = 0.015; work(None)",
]


def test_a_notebook_keeps_one_finished_bar():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(text) for text in CELLS])
    nbclient.NotebookClient(notebook, timeout=300, kernel_name="python3").execute()
    _, asked, silent, short, long = (cell.outputs for cell in notebook.cells)
    assert silent == short == []
    for (output,) in (asked, long):
        assert (
            '&lt;b&gt;3 parts <progress value="1.000"></progress> 100%' in output.data["text/html"]
        )


def test_models_are_typeset_and_their_labels_stay_text():
    assert "<i>B</i><sup>12</sup>" in ag.ARIMA(seasonal_d=1, period=12)._repr_html_()
    grid = ag.ARIMA(ar=[ag.axis("<i>", [k / 100 for k in range(30)])])._repr_html_()
    assert "<th>&lt;i&gt;</th>" in grid
    assert "the first 24 of 30" in grid
    pair = ag.VARMA(ar=[[[0.5, 0.2], [0, 0]]], series=["<b>", "c"])._repr_html_()
    assert "&lt;b&gt;" in pair
    assert "0.2 <i>x</i><sub>1,t&minus;1</sub>" in pair
