"""Parameters, their limits, and laws by name."""

import subprocess
import sys

import numpy as np
import pytest

from dolfinx_klshell import materials as m
from dolfinx_klshell._errors import InputError


def test_parameters_are_kept_as_given_in_the_law_s_order():
    field = object()
    law = m.Koiter(nu=0.3, T=field, E=1)
    assert list(law.with_parameters(E=2).parameters.items()) == [("E", 2), ("T", field), ("nu", 0.3)]
    assert law.parameters["E"] == 1


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda law: m.Koiter(E=1, T=1), "'koiter' needs a value for nu"),
        (lambda law: m.Koiter(E=1, t=1, nu=0), "no parameter 't'. Did you mean 'T'"),
        (lambda law: law.with_parameters(mu=1), "no parameter 'mu'"),
        (lambda law: law.renamed(E="T"), "one name twice"),
        (lambda law: law + law.with_parameters(T=2), r"differ in their parameter T.*renamed\(T='T2'\)"),
        (lambda law: law.prestretched(1.1).prestretched(1.1), "already has a prestretch"),
        (lambda law: law.check_range("E", 0, 1), "E ranges from 0 to 1.*must be > 0"),
        (lambda law: law.check_range("E", np.nan, np.nan), "E is nan"),
        (lambda law: law.check_range("nu", 0.6, 0.6), "must be > -1 and ≤ 0.5"),
        (lambda law: (law + law).check_range("nu", -1, 0), "must be > -1"),
        (lambda law: law.prestretched(1).check_range("prestretch", 0, 2), "must be > 0"),
        (lambda law: law.sensitivity(*[np.ones((2, 6))] * 3), r"curvature of shape \(2, 3\)"),
        (lambda law: m.find_law("money-rivlin"), "Did you mean 'mooney-rivlin'"),
    ],
)
def test_mistakes_are_explained(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake(m.Koiter(E=1, T=1, nu=0.3))


def test_included_limits_are_admissible():
    m.Koiter(E=1, T=1, nu=0).check_range("nu", 0.0, 0.5)
    m.NeoHookeCanham(mu=1, c=0).check_range("c", 0.0, np.inf)


def test_a_sum_shares_parameters_by_name():
    thickness = object()
    law = m.Koiter(E=1, T=thickness, nu=0.3)
    total = law + law.with_parameters(E=2).renamed(E="E2")
    assert total.parameters == {"E": 1, "T": thickness, "nu": 0.3, "E2": 2}
    assert total.limits["E2"] == (0, np.inf)


def test_laws_by_name():
    for name in ("koiter", "neo-hooke-canham", "neo-hooke", "mooney-rivlin", "ogden"):
        assert m.find_law(name).name == name
    fibres = m.find_law("gasser-ogden-holzapfel")
    assert fibres.parameter_names == ("mu", "k1", "k2", "angle", "kappa", "mirror", "T")
    assert fibres.defaults == {"kappa": 0.0, "mirror": 1.0}


def test_another_package_registers_a_law(tmp_path, monkeypatch):
    (tmp_path / "skin_laws.py").write_text("from dolfinx_klshell.materials import Koiter as Skin\nother = 1")
    (info := tmp_path / "skin_laws-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: skin-laws\nVersion: 1.0\n")
    entries = ["skin = skin_laws:Skin", "other = skin_laws:other", "gone = absent:X", "koiter = absent:X"]
    (info / "entry_points.txt").write_text("\n".join(["[dolfinx_klshell.laws]", *entries]))
    monkeypatch.syspath_prepend(tmp_path)

    assert m.find_law("skin") is m.find_law("koiter") is m.Koiter
    for name, message in [("skins", "mean 'skin'"), ("other", "subclass of Law"), ("gone", "cannot be load")]:
        with pytest.raises(InputError, match=message):
            m.find_law(name)


def test_the_handwritten_laws_need_no_sympy():
    script = """
import sys
from dolfinx_klshell.materials import check_law, find_law
check_law(find_law("koiter")(E=1, T=1, nu=0.3).prestretched(1.1) + find_law("neo-hooke-canham")(mu=1, c=1))
assert "sympy" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
