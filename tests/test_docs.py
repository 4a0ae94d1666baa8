"""The README and the manual: their code runs, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The commands of these pages need no file but those that the page itself makes.
WITH_COMMANDS = {"README.md", "tutorial.md", "study-files.md", "result-files.md", "sweeps.md"}


def blocks(page):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)
    kinds = ("python", "toml", "sh") if page.name in WITH_COMMANDS else ("python",)
    return [(kind, code) for kind, code in found if kind in kinds]


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_the_code_runs(page, command):
    scope = {}
    for kind, code in blocks(page):
        if kind == "python":
            exec(compile(code, page.name, "exec"), scope)
        elif kind == "toml":
            Path(code.splitlines()[0].removeprefix("# ")).write_text(code, encoding="utf-8")
        else:
            for line in re.findall(r"(?:^|\.venv/bin/)aggstudy (.*)", code, re.M):
                arguments, _, target = line.partition(" > ")
                outcome = command(*shlex.split(arguments, comments=True))
                assert outcome.code == 0, f"{line}: {outcome.err}"
                if target:
                    Path(target.split()[0]).write_text(outcome.out, encoding="utf-8")


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
    assert page == PAGES[0] or f"docs/{page.name}" in PAGES[0].read_text(encoding="utf-8")
