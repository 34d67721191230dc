"""Summaries, tables and plots, with labels that each format could take for markup."""

import shutil
import subprocess
import sys
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import bigsframe as bf
from tests import worlds

LABELS = ["<b>x</b>", "R&D", "50%", "_a_b", "$5 or $6", "a|b", "c:\\new", "[1]{#~^}", "$\\frac$"]


def awkward():
    data = pd.DataFrame({"g": LABELS * 2, "<i>y_%": range(18)})
    return bf.svyby(["<i>y_%"], "g", bf.svydesign(data, fpc=99).subset("g != '<u>'"), bf.svytotal)


def reports():
    return [awkward().summary(), bf.etable(dict.fromkeys(LABELS[:3], awkward()))]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_labels_stay_text_in_html_and_notebooks():
    for html in [*(report.as_html() for report in reports()), awkward()._repr_html_()]:
        page = Page(html)
        assert not page.tags & {"b", "i", "u"}
        assert all(label in page.text for label in LABELS)


def test_labels_stay_text_in_markdown():
    for report in reports():
        text = report.as_markdown()
        for escaped in ["&lt;b&gt;x", "R&amp;D", r"\_a\_b", r"\$5 or \$6", r"a\|b", r"c:\\new"]:
            assert escaped in text
        rows = [line for line in text.splitlines() if line.startswith("|")]
        assert len({row.replace(r"\|", "").count("|") for row in rows}) == 1


def test_labels_stay_text_in_latex_and_plain_text():
    for report in reports():
        assert all(label in report.as_text() for label in LABELS)
        for escaped in [r"R\&D", r"50\%", r"\_a\_b", r"\$5", r"a\textbar{}b", r"c:\textbackslash"]:
            assert escaped in report.as_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(tmp_path):
    design = bf.poststratify(worlds.hospital_design(), ["sex"], {"F": 9, "M": 8})
    body = [*reports(), design.summary(), bf.svyglm("cost ~ sex * age", design).summary()]
    source = [r"\documentclass{article}\begin{document}", *(part.as_latex() for part in body)]
    (tmp_path / "report.tex").write_text("\n".join([*source, r"\end{document}"]))
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "report"], cwd=tmp_path, capture_output=True
    )
    assert run.returncode == 0, run.stdout.decode()


def test_etable_lines_up_results_and_keeps_their_caveats():
    design = bf.line_intercept(*bf.datasets.wolverines(), baseline=36, interval=12)
    results = {"HT": bf.svyiwe("wolverines + 1 ~ 1", design, weights="ht")}
    results["equal"], _ = worlds.estimate(design, "multiplicity", "~wolverines")
    table = bf.etable(results, digits=3)
    assert table.to_frame().loc["wolverines"].tolist() == ["7.57 (2.17)", "8.99 (1.57)"]
    assert table.to_frame().loc["count", "equal"] == ""
    assert "equal: multiplicity counts projection segments" in table.as_text()
    assert "[0.66; 14.48]" in bf.etable(results, show="interval", digits=3).as_text()
    with pytest.raises(bf.BigsError, match="mapping from headings"):
        bf.etable([results["HT"]])


def test_everything_shows_in_a_notebook():
    design = worlds.hospital_population()
    run = bf.simulate("cost ~ 1", design, ["ht"], replicates=20)
    for thing in [
        design.data,
        design,
        bf.svytotal("cost", design),
        run,
        bf.tune_gamma("~1", design),
    ]:
        assert "table" in Page(thing._repr_html_()).tags
    assert "The first 40 of" in repr(bf.svyiwe("cost ~ age", design))


def plots():
    edges = pd.DataFrame({"unit": LABELS, "motif": LABELS[::-1], "y": range(9), "g": LABELS})
    planned = bf.svydesign(edges.big(population=True), n=3)
    labelled = dict.fromkeys(LABELS, "ht")
    tracks, draws = bf.datasets.wolverines()
    tracks, draws = tracks.assign(track=LABELS[-4:]), draws.assign(draw=LABELS[-4:])
    cells = bf.datasets.five_cells().rename(columns={"col": LABELS[-1]})
    grid = bf.adaptive_cluster(cells, "y > 5", coords=["row", LABELS[-1]], population=True)
    table = bf.compare("y ~ 1", planned, labelled, n=[2, 3], baseline=LABELS[-1])
    return {
        "graph": (planned.draw(1).plot, "Out-of-sample unit"),
        "degrees": (bf.datasets.simulation_graph().plot, "Degrees of 54 units"),
        "intervals": (awkward().plot, r"\$5 or \$6"),
        "efficiency": (lambda ax=None: bf.plot_efficiency(table, ax=ax), "_a_b"),
        "gamma": (bf.tune_gamma("~1", bf.svydesign(bf.datasets.four_units(), n=2)).plot, "γ = 2.8"),
        "simulation": (bf.simulate("y ~ 1", planned, labelled, replicates=30).plot, "R&D"),
        "cells": (grid.plot, "Network found"),
        "lines": (bf.line_intercept(tracks, draws, baseline=36, interval=12).plot, "Draw a|b"),
    }


def test_every_plot_takes_axes_and_draws_its_labels_as_text():
    for plot, expected in plots().values():
        figure, ax = plt.subplots()
        assert plot(ax=ax) is ax
        figure.canvas.draw()  # "$\frac$" would fail here if it were read as mathematics
        assert any(expected in text.get_text() for text in figure.findobj(plt.Text)), expected
        assert isinstance(plot(), plt.Axes)


def test_plots_say_when_matplotlib_is_missing(monkeypatch):
    found = plots()
    for name in [name for name in sys.modules if name.startswith("matplotlib")]:
        monkeypatch.setitem(sys.modules, name, None)
    for plot, _ in found.values():
        with pytest.raises(bf.BigsError, match="Plots need matplotlib"):
            plot()
