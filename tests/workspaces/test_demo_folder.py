"""Which folders the demo may take."""

import pytest

from previsio.runtime.errors import PrevisioError
from previsio.workspaces.demo import create_demo_workspace


def test_a_link_to_a_folder_is_filled_each_time_and_stays_a_link(project, tmp_path):
    (elsewhere := tmp_path / "another disk").mkdir()
    (link := tmp_path / "demo").symlink_to(elsewhere)
    create_demo_workspace(project, link, {})
    (old_result := elsewhere / ".dvc" / "old result").touch()
    create_demo_workspace(project, link, {})
    assert link.is_symlink()
    assert (elsewhere / "params.yaml").is_file()
    assert not old_result.exists()


def test_a_new_demo_keeps_what_a_link_in_the_old_one_led_to(project, tmp_path):
    (downloads := tmp_path / "downloads").mkdir()
    (downloads / "demand.csv").touch()
    create_demo_workspace(project, folder := tmp_path / "demo", {})
    (folder / "downloads").symlink_to(downloads)
    create_demo_workspace(project, folder, {})
    assert not (folder / "downloads").exists()
    assert (downloads / "demand.csv").exists()


@pytest.mark.parametrize(
    "make", [lambda path: path.touch(), lambda path: path.symlink_to("unplugged disk")]
)
def test_what_is_no_folder_is_refused_by_name(project, tmp_path, make):
    make(path := tmp_path / "demo")
    with pytest.raises(PrevisioError, match="demo is a file, or a link to no folder"):
        create_demo_workspace(project, path, {})
