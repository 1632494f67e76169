"""What a notebook and an editor show: figures, reprs, warnings, help and type hints."""

import logging
import pydoc
import re
from dataclasses import replace
from typing import get_args

import pytest
from exact import case, forced
from matplotlib.figure import Figure
from support import ROOT, python

import transport_fem as tf
from transport_fem.models.schemes import DECLARATIONS, SchemeName

pytestmark = pytest.mark.verification


def test_a_plot_needs_no_path_and_gives_its_figure(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = tf.run(case("breakthrough"))
    study = tf.converge(forced(tf.Diffusion(diffusivity=1.0), "crank-nicolson"), levels=2)
    for draw in (result.plot, result.plot_field, study.plot, study.plot_work):
        assert isinstance(figure := draw(), Figure) and figure.get_axes()
    assert not list(tmp_path.iterdir())
    assert isinstance(result.plot("a.png"), Figure) and (tmp_path / "a.png").exists()
    assert max(len(repr(shown)) for shown in (result, study)) < 160
    assert len(repr(result.problem)) < 700


def test_warnings_are_logged_and_counted(caplog):
    problem = case("breakthrough", {"mesh.cells": 4, "space.degree": 1})
    with caplog.at_level(logging.WARNING, "transport_fem"):
        result = tf.run(replace(problem, space=tf.Space(stabilisation="none")))
    assert result.warnings
    assert all(warning in caplog.text for warning in result.warnings)
    assert len(caplog.records) == len(result.warnings)
    assert f"{len(result.warnings)} warning" in repr(result)


@pytest.mark.unit
def test_help_and_the_type_hints_list_the_choices():
    assert set(get_args(SchemeName.__value__)) == set(DECLARATIONS)
    assert set(DECLARATIONS) <= set(re.findall(r"[\w-]+", pydoc.getdoc(tf.Time)))
    assert {"bounded", "supg", "harmonic"} <= set(re.findall(r"\w+", pydoc.getdoc(tf.Space)))


@pytest.mark.cli
@pytest.mark.long
def test_type_hints_admit_quantities_and_reject_a_mistyped_scheme(tmp_path):
    (script := tmp_path / "script.py").write_text(
        """import transport_fem as tf
bed = tf.Sorption(porosity=0.4, velocity="1 cm/min", dispersion="1e-7 m2/s")
tf.Time(end="2 h", scheme="trapezoid", step="1 s")
tf.Time(end=1, scheme=tf.Scheme(tf.forms.sorption.midpoint))
tf.solve(bed, tf.interval("10 cm"), {"left": tf.Inflow("1 g/L")}, end="2 h")
tf.Time(end=1, scheme="trapezod")
tf.solve(bed, tf.interval(1), {}, end=1, scheme="mid-point")
"""
    )
    printed = python("-m", "mypy", script, status=1, cwd=ROOT).stdout
    assert re.findall(r"script\.py:(\d+): error", printed) == ["6", "7"]
