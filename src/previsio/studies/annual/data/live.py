"""The World Bank's indicators from its service, in the format of the pinned files."""

from datetime import date
from pathlib import Path

from previsio.pipeline.study import Study
from previsio.runtime.files import write_text
from previsio.sources import world_bank
from previsio.sources.client import Client
from previsio.sources.settings import Services
from previsio.studies.annual.data.demand import RAW
from previsio.studies.annual.settings import Annual

_INDICATORS = {
    "kwh_per_head": "EG.USE.ELEC.KH.PC",
    "population": "SP.POP.TOTL",
    "gdp": "NY.GDP.MKTP.KD",
    "cpi": "FP.CPI.TOTL.ZG",
}
#: The codes of groups of countries, which the service lists among them.
_AGGREGATES = (
    "AFE AFW ARB CEB CSS EAP EAR EAS ECA ECS EMU EUU FCS HIC HPC IBD IBT IDA IDB IDX INX LAC LCN "
    "LDC LIC LMC LMY LTE MEA MIC MNA NAC OED OSS PRE PSS PST SAS SSA SSF SST TEA TEC TLA TMN TSA "
    "TSS UMC WLD"
)


def fetch(study: Study[Annual], client: Client[Services], folder: Path) -> dict[Path, str]:
    live, credits = study.settings.live, {}
    years = range(live.first, (live.last or date.today().year) + 1)
    for name, code in _INDICATORS.items():
        rows, (file, columns) = world_bank.indicator(client, code, live.countries, years), RAW[name]
        rows = rows[
            rows["country"].isin(live.countries) | ~rows["country"].isin(_AGGREGATES.split())
        ]
        write_text(rows.to_csv(header=columns, index=False, lineterminator="\n"), folder / file)
        credits[folder / file] = world_bank.CREDIT
    return credits
