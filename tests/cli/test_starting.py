from pathlib import Path

from tests.support import ROOT


def test_init_offers_every_template(cli):
    listed = cli("init", "--list", "--json").json["templates"]
    assert not any(Path().iterdir())
    for path in (ROOT / "configs").iterdir():
        assert listed[path.stem] in path.read_text()
        assert cli("init", path.name, "--template", path.stem).code == 0
        assert Path(path.name).read_text() == path.read_text()
    assert "did you mean `rig-serial`" in cli("init", "--template", "serial").err
