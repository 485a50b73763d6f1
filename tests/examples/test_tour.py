import json
from pathlib import Path

import pytest

TOUR = Path(__file__).resolve().parents[2] / "examples" / "tour.ipynb"
CELLS = [cell for cell in json.loads(TOUR.read_text("utf-8"))["cells"] if cell["cell_type"] == "code"]


def test_the_notebook_holds_no_outputs():
    assert all(cell["outputs"] == [] and cell["execution_count"] is None for cell in CELLS)


@pytest.mark.filterwarnings("error::kermack.KermackWarning")
@pytest.mark.slow
def test_the_notebook_runs_and_finds_what_its_text_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for number, cell in enumerate(CELLS, 1):
        exec(compile("".join(cell["source"]), f"tour.ipynb, code cell {number}", "exec"), names)
    assert names["found"].R0_formula == "beta / gamma"
    assert names["many"].extinction["chance"] == pytest.approx(1 / 3, abs=0.05)
    last_day = names["forecast"].to_pandas().query("horizon == 6 and output_type_id == 0.025")
    assert last_day["value"].item() > names["in_bed"][-1]
    assert list(tmp_path.iterdir()) == []
