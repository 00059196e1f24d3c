"""Hatch's build hook: put BokehJS, which draws the page's charts, into previsio's wheel.

The page needs only these two files of Bokeh. Installing all of it, with its server, would add 45 MB
to the light install.
"""

from typing import Any

from bokeh.util.paths import static_path
from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class BokehHook(BuildHookInterface[Any]):
    """Adds the scripts, which carry their licence, as the folder `previsio_bokehjs`."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Tell Hatch where the files are, and where they go in the wheel."""
        for name in ("bokeh.min.js", "bokeh-api.min.js"):
            source = static_path() / "js" / name
            build_data["force_include"][str(source)] = f"previsio_bokehjs/{name}"
