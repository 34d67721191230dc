import re
import runpy

import pytest

import bigsframe as bf
from tests.documents import PAGES, ROOT, rerun

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


@every_page
def test_the_code_prints_what_the_page_shows(page, tmp_path):
    text = page.read_text(encoding="utf-8")
    assert rerun(page, tmp_path) == text
    shown = set(re.findall(r"\]\(figures/(.+?)\)", text))
    assert shown == {picture.name for picture in tmp_path.glob("*.png")}


@every_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_quickstart_prints_what_the_readme_shows(capsys):
    runpy.run_path(ROOT / "vignettes" / "quickstart.py")
    assert f"```text\n{capsys.readouterr().out}```" in (ROOT / "README.md").read_text("utf-8")


def test_the_api_page_names_everything_public():
    page = (ROOT / "vignettes" / "reference" / "api.md").read_text(encoding="utf-8")
    classes = [bf.SampleBIG, bf.Design, bf.Result, bf.Summary, bf.Simulation, bf.GammaCurve]
    classes += [bf.Test, bf.Allocation, bf.RecallCurve]
    members = [name for kind in classes for name in dir(kind) if not name.startswith("_")]
    public = [*bf.__all__, *bf.datasets.__all__, *members]
    assert [name for name in public if not re.search(rf"`[\w.]*\b{name}\b", page)] == []
