"""Which folders the demo may take."""

from previsio.workspaces.demo import create_workspace


def test_a_link_to_an_empty_folder_is_filled_and_stays_a_link(project, tmp_path):
    (elsewhere := tmp_path / "another disk").mkdir()
    (link := tmp_path / "demo").symlink_to(elsewhere)
    create_workspace(project, link, {})
    assert link.is_symlink()
    assert (elsewhere / "params.yaml").is_file()
