"""What a notebook shows."""

import numpy as np
import pandas as pd
from cases import hutchinson

import fitting
from ensemble import models, stability


def test_a_model_shows_its_parameters_and_equations():
    shown = models.lemming_stoat._repr_html_()
    assert "<td>tau</td>" in shown and "carrying capacity" in shown and "xi exp(-d_j tau)" in shown


def test_a_diagram_shows_its_points():
    assert "1.5708" in stability.along(hutchinson, "r", (1, 2))._repr_html_()


def test_a_users_text_is_not_markup():
    name = "<script>x</script>"
    summary = fitting.series.describe(pd.DataFrame({name: np.exp(np.sin(np.arange(40.0)))}))
    for result in (summary, summary.cycles, summary.cycles.target(), hutchinson.replace(name=name)):
        assert "<script" not in result._repr_html_()
        assert "&lt;script" in result._repr_html_()
