"""A missing extra is named with a command that installs it from where previsio came."""

import json

import pytest

from previsio.runtime.errors import PrevisioError, require_extra

GIT = {"url": "https://example.org/previsio", "vcs_info": {"vcs": "git", "commit_id": "abc"}}


@pytest.mark.parametrize(
    ("origin", "requirement"),
    [
        ({"url": "file:///my%20code", "dir_info": {}}, "'/my code[x]'"),
        ({"url": "file:///code", "dir_info": {"editable": True}}, "-e '/code[x]'"),
        ({"url": "https://example.org/p.whl"}, "'previsio[x] @ https://example.org/p.whl'"),
        (GIT, "'previsio[x] @ git+https://example.org/previsio@abc'"),
        ({}, "'path/to/previsio[x]'"),
    ],
)
def test_a_missing_extra_has_its_command(origin, requirement, tmp_path, monkeypatch):
    (record := tmp_path / "previsio-1.dist-info").mkdir()
    (record / "METADATA").write_text("Name: previsio\nVersion: 1\n")
    (record / "direct_url.json").write_text(json.dumps(origin))
    monkeypatch.syspath_prepend(tmp_path)
    require_extra("x", "This", "json")
    with pytest.raises(PrevisioError, match="This needs") as raised:
        require_extra("x", "This", "json", "no_such_module")
    assert str(raised.value).endswith(f"pip install {requirement}")
