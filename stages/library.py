"""In a workspace, note which code each stage would run, so that DVC sees an upgrade."""

from _stage import Stage, run

from previsio.workspaces.installed import write_checksums


def main(stage: Stage) -> None:
    write_checksums(stage.params)


if __name__ == "__main__":
    run(main)
