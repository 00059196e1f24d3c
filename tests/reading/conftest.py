import pandas as pd
import pytest

from previsio.predictor.build_task import build_task
from previsio.reading.options import Options
from previsio.reading.table import read_history
from tests.reading.samples import as_table


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Read a file's text, or a table, as times x series, with the notes in `attrs["notes"]`."""
    path = tmp_path_factory.mktemp("reading") / "file.csv"

    def read_values(content, **given):
        options = Options(**given)
        task = build_task(read_history(as_table(content, path), options), 1, options)
        times = task.clock.format_times(pd.Series(task.panel.times))
        values = pd.DataFrame(task.panel.y, pd.DatetimeIndex(times), task.panel.ids)
        values.attrs["notes"] = "\n".join(task.notes)
        return values

    return read_values
