"""The Python API's messages name keywords where the command's name flags."""

import ast
import re
from inspect import getdoc, signature
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import previsio
from previsio import Predictor, PrevisioError, Result
from previsio.cli.main import main
from previsio.predictor.keywords import name_keywords

#: The packages whose messages no caller of the Python API can see.
NOT_BEHIND_THE_API = {"cli", "pipeline", "studies", "workspaces"}
FUNCTIONS = [previsio.forecast, previsio.backtest, previsio.savings]
METHODS = [Predictor.fit, Predictor.predict, Predictor.update, Predictor.save, Predictor.load]


def find_flagged_strings(node):
    """Yield each string with a flag, but no docstring. An f-string's fields become x."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.JoinedStr | ast.Constant):
        parts = getattr(node, "values", [node])
        text = "".join(str(p.value) if isinstance(p, ast.Constant) else "x" for p in parts)
        if re.search(r"(^|\s)--[a-z]", text):
            yield text
        return
    for child in ast.iter_child_nodes(node):
        yield from find_flagged_strings(child)


def test_every_flag_in_the_sources_messages_becomes_a_real_keyword():
    root = Path(previsio.__file__).parent
    messages = [
        text
        for path in root.rglob("*.py")
        if path.relative_to(root).parts[0] not in NOT_BEHIND_THE_API and path.stem != "keywords"
        for text in find_flagged_strings(ast.parse(path.read_text()))
    ]
    keywords = {name for function in FUNCTIONS for name in signature(function).parameters}
    assert len(messages) > 50
    for message in messages:
        reworded = name_keywords(message)
        assert "--" not in reworded, message
        added = set(re.findall(r"(\w+)=", reworded)) - set(re.findall(r"(\w+)=", message))
        assert added <= keywords, message


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("with --tz, such as --tz Europe/Madrid.", 'with tz=, such as tz="Europe/Madrid".'),
        ("--tz names the zone.", "tz= names the zone."),
        ("--aggregate sum and a --freq such as D", 'aggregate="sum" and a freq= such as D'),
        ("--freq MS then adds", 'freq="MS" then adds'),
        ("--aggregate sum, mean or last.", 'aggregate="sum", "mean" or "last".'),
        ("--date-order dmy or mdy.", 'date_order="dmy" or "mdy".'),
        ("Say which: --decimal . or ,", 'Say which: decimal="." or ","'),
        ("give --time day,slot no. Or give --id sp.", 'give time="day,slot no". Or give id="sp".'),
        ("--id keeps them apart, or --id none.", 'id= keeps them apart, or id="none".'),
        ("Leave out --cumulative.", "Leave out cumulative=True."),
        ("Give --model or --load. --model ets runs", 'Give model= or load=. model="ets" runs'),
        ("They go in --future, or future=.", "They go in future=."),
        ("as --pretrained-model, or pretrained=, or a name", "as pretrained=, or a name"),
        ("The series' cell '--tz UTC' needs --tz.", "The series' cell '--tz UTC' needs tz=."),
        ("a--tz, --tz.csv, --other and --min-x", "a--tz, --tz.csv, --other and --min-x"),
    ],
)
def test_a_flag_and_its_value_become_a_keyword(message, expected):
    assert name_keywords(message) == expected


def test_an_error_names_keywords_in_python_and_flags_in_the_command(tmp_path, capsys):
    file = tmp_path / "use --wide now.csv"
    file.write_text("day,a,b\n2024-01-01,1,2\n2024-01-02,3,5\n2024-01-03,2,4\n")
    with pytest.raises(PrevisioError, match=r"^aggregate= needs the step to make\. Add freq=,"):
        previsio.forecast(file, 1, aggregate="sum")
    with pytest.raises(SystemExit):
        main(["forecast", str(file), "--horizon", "1", "--aggregate", "sum"])
    assert "--aggregate needs the step" in capsys.readouterr().err
    with pytest.raises(PrevisioError, match=r"use --wide now\.csv"):
        previsio.forecast(file, 1, target="c")


def test_notes_and_verdicts_name_keywords_and_keep_a_series_name():
    days = pd.date_range("2024", periods=60)
    table = pd.DataFrame({"unique_id": "hall --wide", "ds": days, "y": np.arange(60.0) ** 1.1})
    result = Predictor(2, model="last_value").fit(table).predict()
    assert "fall: hall --wide. If they are a meter's running total, cumulative=True" in str(result)
    result = previsio.forecast(table, 2, model="theta")
    assert "--cumulative" not in str(result)
    assert "cumulative=True" in str(previsio.backtest(table, 2, models=["theta"]))
    assert name_keywords("--model ets runs it", takes_models=True) == 'models=["ets"] runs it'


@pytest.mark.parametrize("public", [*FUNCTIONS, Predictor, *METHODS, Result.paths, Result.plot])
def test_help_explains_every_parameter_and_gives_an_example(public):
    documented = re.findall(r"(?m)^([a-z_]+) : ", getdoc(public).partition("Attributes\n")[0])
    assert documented == [name for name in signature(public).parameters if name != "self"]
    assert ">>> " in getdoc(public)
