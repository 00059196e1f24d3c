"""One forecast from start to end, for the command and for `previsio.forecast`."""

from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from previsio.api.outputs import Destination, Outputs
from previsio.predictor.catalogue import build_model, name_of
from previsio.predictor.keywords import checked_options
from previsio.predictor.predictor import Predictor
from previsio.predictor.reading import read_task
from previsio.predictor.result.result import Result
from previsio.predictor.storage import read_predictor, require_storable
from previsio.predictor.task.source import Source
from previsio.reading.table import Table
from previsio.runtime.errors import PrevisioError


def run_forecast(
    data: Table,
    horizon: int | str,
    future: Table | None,
    options: Mapping[str, Any],
    outputs: Outputs,
    load: Destination,
    tell: Callable[[list[str]], None] = lambda notes: None,
) -> Result:
    """`options` are the keywords of `Predictor`. `tell` gets the notes once they are known."""
    predictor, model = Predictor(horizon, **options), options["model"]
    outputs.check([data, future])
    if load and (outputs.save or model != "auto"):
        given = "--save" if outputs.save else "--model"
        raise PrevisioError(
            f"A loaded model is not fitted again. Give {given} or --load, not both."
        )
    if load:
        result = predictor.restore(read_predictor(Path(load)), checks=False).predict(data, future)
        tell(result.notes)
    else:
        source: Source | None
        source, task = read_task(data, horizon, checked_options(options), future)
        tell(task.notes)
        if outputs.save:
            require_storable(
                build_model(name_of(model), model, task.panel.frequency), name_of(model)
            )
        else:
            source = None  # A large table's rows would take as much memory as its fit.
        result = predictor.fit_task(task, source, once=not outputs.save).predict()
    outputs.write(
        predictor, result, Path(data).name if isinstance(data, str | PathLike) else "Forecast"
    )
    return result
