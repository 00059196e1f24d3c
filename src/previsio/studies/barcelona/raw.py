"""The names and columns of the raw files."""

TABLE_FILE = "barcelona_thesis_table.zip"
SHAPES_FILE = "barcelona_postcodes.zip"
SLOT_HOURS = 6
#: The name of the sum of all postal codes.
CITY = "city"

#: The thesis's columns, in its order, and our names for them.
COLUMNS = {
    "Any": "year",
    "Mes": "month",
    "Dia": "day",
    "Tram_Horari": "slot",
    "Codi_Postal": "postal_code",
    "Valor": "y",
    "temperature_2m": "temperature",
    "apparent_temperature": "apparent_temperature",
    "rain": "rain",
    "wind_speed_10m": "wind",
    "is_day": "is_day",
    "sunshine_duration": "sunshine",
    "direct_radiation": "radiation",
    "Dia_Setmana": "weekday",
    "Festiu": "holiday",
    "Tasa interanual del IPI": "ipi",
    "dew_point_2m": "dew_point",
}
WEATHER = [
    "temperature",
    "apparent_temperature",
    "dew_point",
    "rain",
    "wind",
    "is_day",
    "sunshine",
    "radiation",
]
VARIABLES = [name for name in COLUMNS.values() if name != "y"]
#: What the thesis's models read.
INPUTS = [name for name in VARIABLES if name != "ipi"]
