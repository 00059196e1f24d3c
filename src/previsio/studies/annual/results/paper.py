"""The paper's table, from the stored predictions."""

import pandas as pd

from previsio.pipeline.entries import PAPER
from previsio.pipeline.study import Study
from previsio.runtime.files import read_parquet, write_csv
from previsio.studies.annual.data import demand
from previsio.studies.annual.paper import region_scores
from previsio.studies.annual.results.cpi_claim import judge_cpi_claim
from previsio.studies.annual.settings import Annual


def evaluate(study: Study[Annual]) -> None:
    tables = {
        name: region_scores(read_parquet(study.layout.predictions("paper", name)))
        for name in study.models(PAPER)
    }
    table = pd.concat(tables, names=["model"]).reset_index("model")
    own = set(demand.load(study, [], "regions").query("own")["unique_id"])
    table["data"] = [
        study.settings.table_name if r in own else "World Bank" for r in table["region"]
    ]
    write_csv(table.assign(source=study.source), study.layout.table("paper"))
    claim = judge_cpi_claim(table, study.published["helped_by_cpi"])
    write_csv(claim.assign(source=study.source), study.layout.table("cpi_claim"))
    fits = table[["model", "region", "inputs"]].reset_index(drop=True)
    params = {name: study.record(PAPER, name).params for name in tables}
    chosen = {
        key: [
            params[m].get(f"chosen.{region}.{inputs}.{key}")
            for m, region, inputs in fits.to_numpy()
        ]
        for key in ("equation", "c", "sigma")
    }
    write_csv(
        fits.join(pd.DataFrame(chosen)).assign(source=study.source), study.layout.table("equations")
    )
