"""The levels at which intervals are given, and their columns."""

LEVELS = (80, 95)


def bound_columns(level: float) -> tuple[str, str]:
    return f"lo_{level:g}", f"hi_{level:g}"
