"""A history taken apart into level, seasonal profile and surprises, looking backwards only."""

import numpy as np

from previsio.runtime.arrays import Floats
from previsio.series.transform import Transform
from previsio.series.windows import filled, lagged, trailing_mean, trailing_median

LEVEL_CYCLES, LONG_CYCLES, PROFILE_SEASONS = 7, 28, 24


class Tables:
    """Times x series, on the transformed scale. Medians keep a spike out of level and profile."""

    def __init__(
        self,
        y: Floats,
        cycle: int,
        season: int,
        level_cycles: int = LEVEL_CYCLES,
        transform: Transform | None = None,
        start: int = 0,
    ) -> None:
        """The tables begin at `start`. The values before it serve only the profile."""
        z = filled((transform or Transform.of(y)).forward(y), season, cycle)
        # How far a day of the week, say, usually lies from that week's middle.
        whole = ~np.isnan(lagged(z, season - cycle))
        deviation = np.where(whole, z - trailing_median(z, season // cycle, cycle), np.nan)
        self.profile = np.nan_to_num(trailing_median(deviation, PROFILE_SEASONS, season, start))
        self.z = z[start:]
        self.adjusted = self.z - np.nan_to_num(lagged(self.profile, season))
        self.level = trailing_median(self.adjusted, level_cycles, cycle)
        self.long_level = trailing_mean(self.adjusted, LONG_CYCLES, cycle)
        self.surprise = self.adjusted - lagged(self.level, cycle)
        self.change = self.adjusted - lagged(self.adjusted, cycle)
