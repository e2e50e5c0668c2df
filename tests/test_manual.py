"""The manual's commands, links and generated pages."""

import re

import pytest
import typer

import gacore
import hil
import hil.gym
from gacore.jit import row_of
from hil.cli.app import app
from scripts import phase_diagram
from scripts.api_reference import reference
from tests.support.commands import ROOT
from tests.support.commands import hil as run_hil
from tests.support.surface import commands
from tests.support.tutorial import follow_tutorial

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
def test_the_tutorial_works_on_the_stand_in(tmp_path):
    flights = follow_tutorial(tmp_path, sitl=False)
    assert [(flight["controller"], flight["landed"]) for flight in flights] == [
        ("ga", True),
        ("ga", True),
        ("mine.pd:Pd", True),
    ]


@pytest.mark.slow
def test_the_api_reference_is_current_and_has_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text()
    assert page == reference(), "run: python -m scripts.api_reference > docs/api.md"
    assert set(re.findall(r"(?m)^- `(\w+)", page)) == {*hil.__all__, *hil.gym.__all__, *gacore.__all__}


def test_the_picture_of_the_phases_is_that_of_the_table():
    page = (ROOT / "docs" / "phases.md").read_text()
    assert page == phase_diagram.page(), "run: python -m scripts.phase_diagram > docs/phases.md"


@pytest.mark.slow
def test_the_example_of_a_controller_flies_outside_the_clone(tmp_path):
    page = (ROOT / "docs" / "controllers.md").read_text()
    (tmp_path / "mine.py").write_text(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1])
    command, *arguments = re.search(r"```sh\nhil (.*)", page)[1].split()
    assert run_hil(command, *arguments, "--direct", "--no-report", cwd=tmp_path).returncode == 0


def test_the_table_of_a_policys_observations_has_their_true_places():
    page = (ROOT / "docs" / "learning.md").read_text()
    written = {}
    for places, names in re.findall(r"(?m)^\| (\d[^|]*) \| (`[^|]*) \|", page):
        written |= zip(re.findall(r"`(\w+)`", names), places.split(", "), strict=True)
    true = {}
    first = 0
    for name, part in hil.gym.PolicyObservation()._asdict().items():
        last = first + len(row_of((part,))) - 1
        true[name] = f"{first}\N{EN DASH}{last}" if last > first else str(first)
        first = last + 1
    assert written == true


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    for page in PAGES:
        for link in re.findall(r'(?:\]\(|src=")(?!http)([^)"]+)', page.read_text()):
            file, _, anchor = link.partition("#")
            target = page.parent / file if file else page
            assert target.exists(), (page.name, link)
            assert not anchor or anchor in anchors(target), (page.name, link)


def test_every_command_has_the_flags_that_the_manual_gives_it():
    known = commands(typer.main.get_command(app))
    for page in PAGES:
        for line in re.findall(r"(?m)(?:^|`)(hil [a-z][^`#\n]*)", page.read_text()):
            words = line.split()
            flags = known.get(" ".join(words[:3])) or known[" ".join(words[:2])]
            assert {word for word in words if word.startswith("--")} <= flags.keys(), (page.name, line)
