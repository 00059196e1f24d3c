"""`make demo`, beside the release's."""

from tempfile import TemporaryDirectory

from benchmarks.measure import measure, show
from benchmarks.release import HERE, Checkout, beside, released


def seconds(checkout: Checkout) -> float:
    with TemporaryDirectory() as folder:
        command = ["make", "--old-file=.venv/installed", "demo", f"DEMO={folder}/demo"]
        return measure(*command, cwd=checkout.folder, env=checkout.variables).seconds


def main() -> None:
    with released() as release:
        show([{"run": "make demo", **beside(seconds(HERE), seconds(release))}], "demo")


if __name__ == "__main__":
    main()
