import pandas as pd
import pytest

from previsio.predictor.build_task import build_task
from previsio.reading.options import Options
from previsio.reading.table import read_history


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Read a file's text, or a table, as times x series, with the notes in `attrs["notes"]`."""
    path = tmp_path_factory.mktemp("reading") / "file.csv"

    def problem_of(content, **given):
        if isinstance(content, str | bytes):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
            content = path
        options = Options(**given)
        return build_task(read_history(content, options), 1, options)

    def values_of(content, **given):
        problem = problem_of(content, **given)
        panel = problem.panel
        times = problem.clock.format_times(pd.Series(panel.times))
        values = pd.DataFrame(panel.y, pd.DatetimeIndex(times), panel.ids)
        values.attrs["notes"] = "\n".join(problem.notes)
        return values

    return values_of
