"""The notebooks, executed by a real kernel."""

import re

import nbformat
import pytest
from nbclient import NotebookClient

from tests.docs.pages import ROOT
from tests.support import PATIENCE

NOTEBOOKS = ROOT / "examples" / "notebooks"


def read(name):
    return nbformat.read(NOTEBOOKS / f"{name}.ipynb", as_version=4)


def tagged(notebook, tag):
    return [cell for cell in notebook.cells if tag in cell.metadata.get("tags", ())]


def executed(notebook, folder, client=NotebookClient):
    """Its code cells. The kernel listens on loopback, and its history stays in memory."""
    client(
        notebook,
        timeout=3 * PATIENCE,
        startup_timeout=PATIENCE,
        resources={"metadata": {"path": folder}},
    ).execute()
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert printed(cells, "stderr") == ""
    return cells


def printed(cells, stream="stdout"):
    outputs = (output for cell in cells for output in cell.outputs)
    return "".join(output.text for output in outputs if output.get("name") == stream)


def shown(cell, kind):
    return [data[kind] for output in cell.outputs if (data := output.get("data", {})).get(kind)]


@pytest.mark.parametrize("name", ["tour", "lab"])
def test_a_notebook_is_stored_clean_and_its_links_resolve(name):
    notebook = read(name)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    text = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    links = re.findall(r"\]\(([^\s)]+)\)", text)
    assert links and all((NOTEBOOKS / link).exists() for link in links)


@pytest.mark.slow
def test_the_tour_shows_each_result_once_and_says_what_is_so(tmp_path):
    bars = []

    class Watching(NotebookClient):
        def process_message(self, message, *rest):
            bars.extend(re.findall("<progress", str(message["content"].get("data"))))
            return super().process_message(message, *rest)

    notebook = read("tour")
    claims = (
        "print([(c['detection_probability'], c['unsafe_probability']) for c in study.cells[2:]])"
    )
    notebook.cells.append(nbformat.v4.new_code_cell(claims))
    cells = executed(notebook, tmp_path, Watching)
    for cell in cells:
        last = cell.source.splitlines()[-1]
        assert len(shown(cell, "image/png")) == (".plot(" in last), last
        if last in ("undefended", "analysis", "study"):
            [html] = shown(cell, "text/html")  # the bar has gone
            assert html.startswith('<div class="sigmaloop">')
    assert bars
    assert shown(cells[1], "text/plain")[0].startswith("Not caught")
    assert re.fullmatch(r"\[(\(1.0, [\d.]+\), ){2}\(1.0, 0.0\), \(1.0, 0.0\)\]\n", printed(cells))
    assert [path.name for path in tmp_path.iterdir()] == ["tour"]


@pytest.mark.slow
@pytest.mark.parametrize("solved", [False, True])
def test_the_lab_runs_as_it_stands_and_its_solutions_solve_it(solved, tmp_path):
    notebook = read("lab")
    pairs = zip(tagged(notebook, "exercise"), tagged(notebook, "solution"), strict=True)
    for exercise, solution in pairs if solved else ():
        exercise.source = re.search("```python\n(.*)```", solution.source, re.S)[1]
    judged = printed(executed(notebook, tmp_path)).splitlines()
    assert [line.partition(".")[0] for line in judged] == ["Solved" if solved else "Not yet"] * 3
    assert not any(tmp_path.iterdir())
