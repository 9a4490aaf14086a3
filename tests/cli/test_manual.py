import pytest

from tests.docs.pages import DOCS, anchors_of


def test_every_page_is_listed_and_printed_whole(cli):
    pages = cli("manual", "--json").json["pages"]
    assert set(pages) == {page.stem.lower() for page in DOCS.glob("*.md")}
    assert cli("manual", "docs/config.md").out == (DOCS / "config.md").read_text()


@pytest.mark.parametrize("name", ["pc-setup", "troubleshooting"])
def test_every_section_that_a_link_can_name_is_found(cli, name):
    for anchor in anchors_of(DOCS / f"{name}.md"):
        assert cli("manual", f"docs/{name}.md#{anchor}").out.startswith("#")


def test_a_section_holds_its_code_and_subsections_and_no_more(cli):
    keys = cli("manual", "config", "keys").out
    assert "### `homing`" in keys
    assert "## Values" not in keys
    assert "## Keys" not in cli("manual", "config", "In an editor").out
    assert "settle jitter --compare" in cli("manual", "pc-setup", "preparing-a-pc-for-the-rig").out


def test_a_message_that_cites_a_page_says_how_to_read_it(cli):
    done = cli("step", "--clock", "virtual", "--no-plot", "--set", "encoder.invert=true")
    words = done.err.rpartition("To read it: settle ")[2].split()
    assert words == ["manual", "troubleshooting", "reversed_polarity"]
    assert "reversed_polarity" in cli(*words).out.partition("\n")[0]


def test_a_misspelt_page_or_section_gets_the_nearest(cli):
    assert "did you mean `safety`" in cli("manual", "safty").err
    assert "did you mean `trips`" in cli("manual", "safety", "trip").err
