"""Find the versions of the distributions that some imports can load, with all that they require."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import cache, cached_property
from importlib.metadata import Distribution, distributions
from pathlib import Path

from packaging.requirements import InvalidRequirement, Requirement
from packaging.utils import canonicalize_name

#: What a distribution loads if it is there, without requiring it. A test finds any that is missing.
_UNDECLARED_REQUIREMENTS: Mapping[str, Collection[str]] = {
    "numpy": ["charset-normalizer"],
    "pandas": ["pyarrow"],
    "scikit-learn": ["rich"],
    "torch": ["numpy", "pydot"],
    "xgboost": ["pandas", "scikit-learn"],
    "xgboost-cpu": ["pandas", "scikit-learn"],
}


class Versions:
    """The versions of distributions: as the file `pins` has them, or else as they are installed."""

    def __init__(self, pins: Path | None) -> None:
        self._pins = None if pins is None else _read_pins(pins)
        self._list_requirements = cache(self._list_requirements_uncached)

    def resolve(self, packages: Collection[str]) -> dict[str, str]:
        """Return {distribution: version} for all that importing these top-level `packages` needs.

        A version is the one pinned in requirements.txt, or else the installed one.
        """
        providers = {name for package in packages for name in self._providers.get(package, ())}
        versions = {}
        for name in sorted(self._follow_requirements(providers)):
            if self._pins and name in self._pins:
                versions[name] = self._pins[name]
            # Beside pins, what one machine's build adds, as CUDA does to torch, must not count.
            elif name in self._installed and (self._pins is None or name in providers):
                versions[name] = self._installed[name].version
        return versions

    def _follow_requirements(self, names: Collection[str]) -> set[str]:
        """Return these distributions and all that they require, directly or through others."""
        visited = set()
        frontier = {(name, frozenset[str]()) for name in names}
        while frontier:
            name, extras = frontier.pop()
            visited.add((name, extras))
            required = {
                (canonicalize_name(requirement.name), frozenset(requirement.extras))
                for requirement in self._list_requirements(name, extras)
            }
            frontier |= required - visited
        return {name for name, _ in visited}

    def _list_requirements_uncached(self, name: str, extras: frozenset[str]) -> list[Requirement]:
        """Return what a distribution with these extras requires.

        Markers for a system or a Python are ignored, so that the answer is the same on all.
        """
        requirements = [Requirement(other) for other in _UNDECLARED_REQUIREMENTS.get(name, ())]
        if name not in self._installed:
            return requirements
        for line in self._installed[name].requires or []:
            only_for_extras = set(re.findall(r"""extra\s*==\s*['"](.+?)['"]""", line))
            if not only_for_extras or only_for_extras & extras:
                requirements.append(_parse_requirement(line))
        return requirements

    @cached_property
    def _installed(self) -> dict[str, Distribution]:
        """The distributions by canonical name. Of two with one name, the first on Python's path."""
        installed: dict[str, Distribution] = {}
        for distribution in distributions():
            metadata = distribution.read_text("METADATA") or distribution.read_text("PKG-INFO")
            name_line = re.search(r"(?m)^Name: *(\S+)", metadata or "")
            if name_line:
                installed.setdefault(canonicalize_name(name_line[1]), distribution)
        return installed

    @cached_property
    def _providers(self) -> dict[str, set[str]]:
        """The distributions that provide each top-level package.

        `importlib.metadata.packages_distributions` gives the same, but takes seconds.
        """
        providers = defaultdict(set)
        for name, distribution in self._installed.items():
            listing = distribution.read_text("top_level.txt") or distribution.read_text("RECORD")
            listed_packages = re.findall(r"(?m)^\w+(?=[/.]|$)", listing or "")
            for package in {name.replace("-", "_"), *listed_packages}:
                providers[package].add(name)
        return providers


def _parse_requirement(line: str) -> Requirement:
    """Parse a requirement's line, or only its distribution's name if the rest is invalid."""
    try:
        return Requirement(line)
    except InvalidRequirement:
        # Old releases write versions that are now refused. The name will do.
        return Requirement(re.split(r"[^\w.-]", line)[0])


def _read_pins(path: Path) -> dict[str, str]:
    """Read each distribution's version, with any markers, from a requirements file."""
    pins: dict[str, list[str]] = defaultdict(list)
    for line in path.read_text(encoding="utf-8").splitlines():
        pin = re.match(r"\s*(\w[\w.-]*)(.*)", line.partition("#")[0])
        if pin:
            name, specifier = pin.groups()
            pins[canonicalize_name(name)].append("".join(specifier.split()).removeprefix("=="))
    return {name: " ".join(versions) for name, versions in pins.items()}
