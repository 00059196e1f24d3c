"""Saying when a model was trained for less than its study did."""

from collections.abc import Mapping


def shortfall(done: Mapping[str, float], published: Mapping[str, int]) -> str:
    """Such as "reduced: 10 of 200 members", or "" when nothing fell short."""
    short = [
        f"{done.get(unit, 0):g} of {full} {unit.replace('_', ' ')}"
        for unit, full in published.items()
        if done.get(unit, 0) < full
    ]
    return f"reduced: {'; '.join(short)}" if short else ""
