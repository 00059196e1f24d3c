"""The versions of the distributions that some imports can load."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import cached_property
from importlib.metadata import Distribution, distributions
from pathlib import Path

from packaging.requirements import InvalidRequirement, Requirement
from packaging.utils import canonicalize_name

#: What a distribution loads if it is there, without requiring it. A test finds any that is missing.
_OPTIONAL: Mapping[str, Collection[str]] = {
    "numpy": ["charset-normalizer"],
    "pandas": ["pyarrow"],
    "scikit-learn": ["rich"],
    "torch": ["numpy", "pydot"],
    "xgboost": ["pandas", "scikit-learn"],
    "xgboost-cpu": ["pandas", "scikit-learn"],
}


class Versions:
    """As the file of `pins` has them. Without one, as they are installed."""

    def __init__(self, pins: Path | None) -> None:
        self._pins = None if pins is None else _read_pins(pins)
        self._required: dict[tuple[str, frozenset[str]], list[Requirement]] = {}

    def of(self, packages: Collection[str]) -> dict[str, str]:
        """By distribution: those that hold these top-level packages, and all that those need."""
        direct = {name for package in packages for name in self._holders.get(package, ())}
        found, waiting = set(), {(name, frozenset[str]()) for name in direct}
        while waiting:
            found.add(wanted := waiting.pop())
            needed = self._requirements(*wanted)
            waiting |= {(canonicalize_name(r.name), frozenset(r.extras)) for r in needed} - found
        versions = {}
        for name in sorted({name for name, _ in found}):
            if self._pins and name in self._pins:
                versions[name] = self._pins[name]
            # Beside pins, what one machine's build adds, as CUDA does to torch, must not count.
            elif name in self._installed and (self._pins is None or name in direct):
                versions[name] = self._installed[name].version
        return versions

    def _requirements(self, name: str, extras: frozenset[str]) -> list[Requirement]:
        """Those for every system and Python, so that the answer is the same on all."""
        if (name, extras) not in self._required:
            lines = self._installed[name].requires or [] if name in self._installed else []
            found = [Requirement(other) for other in _OPTIONAL.get(name, ())]
            for line in lines:
                only_for = set(re.findall(r"""extra\s*==\s*['"](.+?)['"]""", line))
                if not only_for or only_for & extras:
                    try:
                        found.append(Requirement(line))
                    except InvalidRequirement:  # Old releases have versions that are now refused.
                        found.append(Requirement(re.split(r"[^\w.-]", line)[0]))
            self._required[name, extras] = found
        return self._required[name, extras]

    @cached_property
    def _installed(self) -> dict[str, Distribution]:
        """Of two with one name, the one that Python finds first."""
        found: dict[str, Distribution] = {}
        for distribution in distributions():
            if name := re.search(r"(?m)^Name: *(\S+)", _metadata(distribution)):
                found.setdefault(canonicalize_name(name[1]), distribution)
        return found

    @cached_property
    def _holders(self) -> dict[str, set[str]]:
        """As `packages_distributions`, which takes seconds to build a path for each file."""
        holders = defaultdict(set)
        for name, distribution in self._installed.items():
            listed = distribution.read_text("top_level.txt") or distribution.read_text("RECORD")
            for package in {
                name.replace("-", "_"),
                *re.findall(r"(?m)^\w+(?=[/.]|$)", listed or ""),
            }:
                holders[package].add(name)
        return holders


def _metadata(distribution: Distribution) -> str:
    return distribution.read_text("METADATA") or distribution.read_text("PKG-INFO") or ""


def _read_pins(path: Path) -> dict[str, str]:
    lines = (line.partition("#")[0] for line in path.read_text(encoding="utf-8").splitlines())
    pins: dict[str, list[str]] = defaultdict(list)
    for found in filter(None, (re.match(r"\s*(\w[\w.-]*)(.*)", line) for line in lines)):
        pins[canonicalize_name(found[1])].append("".join(found[2].split()).removeprefix("=="))
    return {name: " ".join(versions) for name, versions in pins.items()}
