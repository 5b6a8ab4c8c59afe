"""Runs each page: a TOML block is written to the file that it names, and console and Python blocks run."""

import re
import shlex
from pathlib import Path

import pytest

import netgain as ng
from netgain.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(toml|console|python)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.xdist_group("ray")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.stem
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "toml":
            Path(code.partition("\n")[0].removeprefix("# ")).write_text(code)
        elif language == "console":
            assert all(main(shlex.split(line)[2:]) == 0 for line in code.splitlines())
        else:
            exec(compile(code, str(page), "exec"), names)


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([\w./-]+)\)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_api_page_names_everything_public():
    assert set(ng.__all__) <= set(re.findall(r"`(\w+)", (ROOT / "docs" / "api.md").read_text()))
