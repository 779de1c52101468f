"""A table as people save it reads like the clean one, and a damaged one is refused at its line."""

import re

import numpy as np
import pytest

from dolfinx_klshell._errors import InputError
from dolfinx_klshell.io.dic import read_measurement, table
from dolfinx_klshell.io.text import MAX_TEXT_BYTES, read_text

pytestmark = pytest.mark.parallel

HEADER = "x,y,z,ux,uy,uz\n"


def german(text, delimiter=";"):
    return text.replace(",", delimiter).replace(".", ",")


def quoted(text):
    return re.sub(r"[^,;\n]+", r'"\g<0>"', text)


FORMS = {
    "clean": lambda t: t,
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "UTF-16": lambda t: t.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without mark": lambda t: t.encode("utf-16-be"),
    "UTF-32": lambda t: t.encode("utf-32"),
    "code page": lambda t: ("Prüfkörper 3, 20 °C\n" + t).encode("cp1252"),
    "Shift JIS": lambda t: ("試験片の変位\n" + t).encode("cp932"),
    "returns": lambda t: t.replace("\n", "\r"),
    "doubled returns": lambda t: t.replace("\n", "\r\r\n"),
    "mixed line ends": lambda t: t.replace("\n", "\r\n", 9),
    "no last line end": lambda t: t.rstrip(),
    "empty last row with no line end": lambda t: t + ",,,,,",
    "decimal commas": german,
    "decimal commas and tabs": lambda t: german(t, "\t"),
    "decimal commas and blanks": lambda t: german(t, " "),
    "decimal commas in quotes": lambda t: quoted(t).replace(".", ","),
    "blanks": lambda t: "  " + t.replace(",", "   "),
    "padding": lambda t: t.replace(",", " ,\t"),
    "quotes": quoted,
    "padded quotes": lambda t: quoted(t).replace(",", ", "),
    "capitals": str.upper,
    "titles": lambda t: "sep=,\nTest 3,,,,,\nForce,1500,,,,\n,,,,,\n\n" + t,
    "commented header": lambda t: "# made by a script\n# " + t,
    "header with its own delimiter": lambda t: "# " + HEADER + t.removeprefix(HEADER).replace(",", " "),
    "comments": lambda t: t + "#1,2,3,4,5,6\n% end\n",
    "empty rows": lambda t: t.replace("\n", "\n\n  \n,,,,,\n", 5) + ",,,,,\n",
    "row of units": lambda t: t.replace("\n", "\nmm,mm,mm,mm,mm,mm\n", 1),
    "row of dashes": lambda t: t.replace("\n", "\n-,-,-,-,-,-\n", 1),
    "units stated twice": lambda t: t.replace("x,", "x [mm],", 1).replace("\n", "\n" + "[mm]," * 6 + "\n", 1),
    "quotes in quotes": lambda t: t.replace("x,y", '" ""x"""," ""y"""', 1),
    "trailing delimiter": lambda t: HEADER + t.removeprefix(HEADER).replace("\n", ",\n"),
    "text column": lambda t: t.replace("\n", ',"left, top"\n'),
    "row of totals": lambda t: "id," + re.sub(r"\n(?=.)", "\n7,", t) + "Total,1,2,3,4,5,6\n",
    "true minus": lambda t: t.replace("-", "−"),
}


@pytest.fixture
def clean(field, rows):
    return HEADER + rows(*field)


@pytest.mark.parametrize("block", [100, 2**18])
@pytest.mark.parametrize("form", FORMS)
def test_forms(form, block, clean, field, write, check, monkeypatch):
    monkeypatch.setattr(table, "_BLOCK", block)
    check(read_measurement(write(FORMS[form](clean))), *field)


@pytest.mark.parametrize("row", [0, 1, 29])
@pytest.mark.parametrize("cell", ["", " ", "NaN", "-inf", "n/a", "#N/A", "#DIV/0!", "Non un numero reale"])
def test_missing_values_drop_their_point(cell, row, clean, field, write, check):
    path = write(clean.replace(f"{field[0][row, 0]:.6f}", cell))
    check(read_measurement(path), *(np.delete(a, row, axis=0) for a in field), dropped=1)


@pytest.mark.parametrize("line", [2, 3, 27, 31])
@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("1,2,3,4,5", " has 5 cells"),
        ("1,2,3,4,5,6,7", " has 7 cells"),
        ("1,2,3,ca. 4,5,6", ", column ux: 'ca. 4' is not a number"),
        ("1,2,3,4_0,5,6", ", column ux"),
        ('1,2,3,"4,5",5,6', ", column ux: '4,5' does not have the decimal mark"),
        ('1,2,3,"4,500",5,6', ", column ux: '4,500' may have a thousands separator"),
    ],
)
def test_damage_is_refused_at_its_line(damage, message, line, clean, write, monkeypatch):
    monkeypatch.setattr(table, "_BLOCK", 200)
    lines = clean.splitlines()
    lines[line - 1] = damage
    with pytest.raises(InputError, match=f"field.csv, line {line}{message}"):
        read_measurement(write("\r\n".join(lines) + "\r\n"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t[:-4], "cut short"),
        (lambda t: t.encode("utf-16")[:-1], "cut short"),
        (lambda t: t + "\0" * 50, "zero bytes"),
        (lambda t: t + t, "line 32"),
        (lambda t: "", "is empty"),
        (lambda t: HEADER, "no rows"),
        (lambda t: t.replace(".", ","), "12 cells"),
        (lambda t: t.removeprefix(HEADER), "columns = "),
        (lambda t: t.replace("uz", "uy"), "uy could be column 5 .* and 6"),
        (lambda t: t.replace("y,z", "y,height"), "known to hold z"),
        (lambda t: t + "9" * 2**21, "line of over"),
    ],
)
def test_refusals(change, message, clean, write):
    with pytest.raises(InputError, match=message):
        read_measurement(write(change(clean)))


def test_thousands_are_never_guessed(write, check):
    path = write("x;y;ux;uy\n1,250;2,500;1;2\n")
    with pytest.raises(InputError, match="set decimal"):
        read_measurement(path)
    check(read_measurement(path, decimal=","), [[1.25, 2.5]], [[1, 2]])
    check(read_measurement(path, decimal="."), [[1250, 2500]], [[1, 2]])
    check(read_measurement(write("x;y;ux;uy\n1.250,5;2 500;0,1;2\n")), [[1250.5, 2500]], [[0.1, 2]])
    with pytest.raises(InputError, match="line 2, column x"):
        read_measurement(write("x;y;ux;uy\n1.250;2,5;0,1;2\n"))


def test_a_decimal_mark_that_appears_late(write, check):
    path = write("x;y;ux;uy\n" + "1;1;0;0\n" * 500 + "1;1;0,5;0\n")
    check(read_measurement(path), np.ones((501, 2)), [[0, 0]] * 500 + [[0.5, 0]])


def test_ranks_share_the_rows(comm, field, rows, write):
    data = read_measurement(write(HEADER + rows(*field) * 100))
    assert len(data.points) == pytest.approx(3000 / comm.size, rel=0.02)


def test_too_many_points(clean, write, monkeypatch):
    monkeypatch.setattr("dolfinx_klshell.io.dic.limits.MAX_POINTS", 29)
    with pytest.raises(InputError, match="over 29 points"):
        read_measurement(write(clean))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32-be", "cp1252"])
def test_read_text(encoding, end, write):
    text = '# Prüfung, in µm\nfile = "Stufe_1_groß.csv"\n'
    assert read_text(write(text.replace("\n", end).encode(encoding))) == text


def test_read_text_in_cyrillic(write):
    text = '# Измерение перемещений образца при растяжении\nfile = "образец.csv"\n'
    assert read_text(write(text.encode("cp1251"))) == text


def test_files_that_cannot_be_read(tmp_path):
    with open(tmp_path / "large", "wb") as file:
        file.truncate(MAX_TEXT_BYTES + 1)
    for name, message in {"absent": "no such file", "": "a folder", "large": "too large"}.items():
        with pytest.raises(InputError, match=message):
            read_text(tmp_path / name)
