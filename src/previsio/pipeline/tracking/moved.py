"""MLflow stores absolute paths, which break when the project's folder is renamed or moved."""

from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from sqlalchemy import URL, create_engine, inspect, text
from sqlalchemy.pool import NullPool

#: The columns that hold them. MLflow's own API cannot change these.
_PLACES = [
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
]


def repair_paths(database: Path, artifacts: Path) -> bool:
    """Point the store at the folder `artifacts` beside it. Return whether it had moved."""
    engine = create_engine(URL.create("sqlite", database=str(database)), poolclass=NullPool)
    with engine.begin() as store:
        tables = inspect(store).get_table_names()
        if "experiments" not in tables:
            return False
        locations = store.scalars(text("select artifact_location from experiments"))
        moves = {old: new for old in locations if old and (new := _moved_to(old, artifacts))}
        for old, new in moves.items():
            for table, column in (place for place in _PLACES if place[0] in tables):
                update = (
                    f"update {table} set {column} = :new || substr({column}, length(:old) + 1) "
                    f"where substr({column} || '/', 1, length(:old) + 1) = :old || '/'"
                )
                store.execute(text(update), {"old": old, "new": new})
    return bool(moves)


def _moved_to(location: str, artifacts: Path) -> str | None:
    """None if it is in place, if it is not ours, or if only the database was moved."""
    old = Path(url2pathname(urlsplit(location).path))
    if not location.startswith("file:") or old.parent.name != artifacts.name:
        return None
    new = artifacts / old.name
    return new.as_uri() if old != new and (new.exists() or not old.exists()) else None
