import nbclient
import nbformat
import pytest
from support import ROOT


def figures(notebook):
    return sum(
        "image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "notebooks").glob("*.ipynb")))
@pytest.mark.long_runs
def test_a_notebook_runs_and_is_stored_with_its_figures(name, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(ROOT / "notebooks" / name, as_version=4)
    stored = figures(notebook)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=600)
    assert figures(notebook) == stored > 0
