"""What the maps show, and that the numbers outlive a fault in drawing."""

import io
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image, ImageFont

import dolfinx_klshell as kl
from dolfinx_klshell.io.report import maps, scales
from dolfinx_klshell.io.report.strain import measured_strain
from dolfinx_klshell.io.report.view import View


def test_a_map_is_cut_to_the_outline():
    outer, hole = kl.Circle((2, 1), 0.9), kl.Circle((2.2, 1), 0.3)
    view = View(kl.rectangle(5, 3).trimmed(outer, [hole]))
    assert view.box == pytest.approx(np.array([[1.1, 2.9], [0.1, 1.9]]), abs=0.01)
    assert view.inside.mean() == pytest.approx(np.pi * (0.9**2 - 0.3**2) / 1.8**2, rel=0.02)


@pytest.mark.parametrize(("high", "middle"), [(9.0, 5.0), (400.0, 20.0)])
def test_a_wide_range_gets_a_logarithmic_scale(high, middle):
    view = View(kl.rectangle(1, 1))
    png = maps.draw_map(view, np.full(len(view.uv), middle), "E", limits=(1.0, high))
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    assert picture.getpixel((200, 200)) == pytest.approx(scales.colours(scales.SEQUENTIAL, 3)[1], abs=3)


@pytest.mark.parametrize("ends", [(1, 11), (0.31, 3.2), (2e-5, 7e-3), (1e-9, 1e12)])
def test_logarithmic_labels_tell_their_values(ends):
    values, labels = zip(*scales.logarithmic_ticks(*ends), strict=True)
    assert 2 <= len(values) <= 6
    assert np.array(labels, float) == pytest.approx(values)


@pytest.mark.parametrize(
    ("surface", "stretch", "expected"),
    [(kl.rectangle(3, 1), [1.2, 0.9, 1], [0.2, -0.1]), (kl.tube(1, 2), [1.1, 1.1, 1.3], [0.3, 0.1])],
)
def test_the_measured_strain_ignores_a_rotation(surface, stretch, expected):
    uv = np.random.default_rng(0).random((5000, 2))
    X, turn = surface.evaluate(uv), np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    solution = SimpleNamespace(space=SimpleNamespace(surface=surface))
    strains = measured_strain(SimpleNamespace(solution=solution, uv=uv, measured=(X * stretch) @ turn - X))[1]
    assert abs(strains - expected).max() < 1e-3


def test_a_fault_in_drawing_costs_no_number(sheet, monkeypatch):
    maps._lettering.cache_clear()
    monkeypatch.setattr(maps, "_font", lambda size: ImageFont.load_default(size, "as in Pillow 10.0"))
    assert sheet.run() == 0
    assert "Nothing could be drawn (TypeError" in sheet.printed.err
    stored = kl.read_results(sheet.out)
    assert stored.parameters["nu"] == pytest.approx(0.3, abs=1e-4)
    assert "report.html" not in stored.summary["files"]
