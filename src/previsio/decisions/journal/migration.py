"""Bringing a journal of format 1 to format 2, in which all forecasts have one kind of time."""

from itertools import count

import numpy as np
import pandas as pd

from previsio.decisions.journal.folder import JournalFolder, in_journal_zone, name_of


def migrate(folder: JournalFolder) -> None:
    """Convert an old journal in place. If this is stopped, the next run finishes it.

    Format 1 gave a table's times an offset from its first clock change on. In a journal with both
    kinds, those become local times again. No forecast is dropped, and no other value changes.
    """
    if not folder.is_outdated:
        return
    zones = [folder.forecast(name)["ds"].dt.tz for name in folder.names()]
    zone = None if None in zones or not zones else zones[0]
    scores = folder.scores()
    for name, own_zone in zip(folder.names(), zones, strict=True):
        if str(own_zone) == str(zone):
            continue
        rows = in_journal_zone(folder.forecast(name), zone)
        new_name = name if zone else _free_name(folder, rows)
        folder.add(new_name, rows)
        if new_name != name:
            if scores is not None:
                folder.keep_scores(scores := scores.replace({"name": {name: new_name}}))
            folder.remove(name)
    if scores is not None and len(scores := scores[scores["name"].isin(folder.names())]):
        spans = [folder.forecast(name)[["origin", "ds"]].max() for name in scores["name"]]
        origins, lasts = zip(*spans, strict=True)
        # With no checksum, each is scored again, which also stores its outcomes.
        folder.keep_scores(scores.assign(origin=origins, last=lasts, checksum=np.nan))
    folder.describe(folder.description())


def _free_name(folder: JournalFolder, rows: pd.DataFrame) -> str:
    """Name a converted forecast. One from the same time, in the other kind, keeps its place."""
    first_choice, taken = name_of(rows["origin"].iloc[0]), folder.names()
    choices = (first_choice + f"_{number}" * (number > 1) for number in count(1))
    return next(name for name in choices if name not in taken or folder.forecast(name).equals(rows))
