"""The XML format of G+Smo: Cartesian control points, u fastest."""

import re
from functools import partial
from xml.etree import ElementTree

import numpy as np

from ..._errors import InputError
from ...geometry import Patch
from .model import Face, Model, listed_patch, numbers, refused


def read(text: str) -> Model:
    """The surfaces in a G+Smo document. Joints are found from the shape, so <MultiPatch> is not needed."""
    if "<!DOCTYPE" in text or "<!ENTITY" in text:
        raise InputError("XML entities are not expanded. Remove the DOCTYPE, and write the values out.")
    # G+Smo allows blank lines and comments before the declaration, and XML does not.
    text = re.sub(r"<\?xml\s[^<>\n]{0,200}\?>", "", text)
    try:
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"This is not valid XML: {error}. Export it again.") from None
    faces = []
    for node in [root, *root]:
        kind = node.get("type", "")
        place = f"<{node.tag}>" if node.get("id") is None else f'<{node.tag} id="{node.get("id")}">'
        if node.tag in ("TrimSurface", "Solid", "PlanarDomain"):
            faces.append(
                refused(place, "It is trimmed, which is not read from this format. Export it as STEP.")
            )
        elif node.tag == "Geometry" and kind in ("TensorBSpline2", "TensorNurbs2"):
            faces.append(Face(place, partial(_patch, node)))
        elif node.tag == "Geometry" and kind.endswith("2"):
            faces.append(refused(place, f"It is a {kind}. Convert it to a TensorBSpline2 or TensorNurbs2."))
    return Model("gismo", None, faces)


def _patch(node: ElementTree.Element) -> Patch:
    bases = sorted(node.findall(".//Basis[KnotVector]"), key=lambda basis: basis.get("index", ""))
    vectors = [vector for basis in bases for vector in basis.findall("KnotVector")]
    coefs, weights = node.find("coefs"), node.find(".//weights")
    if len(vectors) != 2 or coefs is None or (weights is None and node.get("type") == "TensorNurbs2"):
        raise InputError("It needs two <KnotVector>s, <coefs> and, if it is rational, <weights>.")
    try:
        degrees = [int(vector.attrib["degree"]) for vector in vectors]
        dimension = int(coefs.attrib["geoDim"])
    except (KeyError, ValueError):
        raise InputError("Each <KnotVector> needs a whole number as degree, and <coefs> as geoDim.") from None

    def content(element: ElementTree.Element) -> np.ndarray:
        return numbers((element.text or "").split(), f"<{element.tag}>")

    points = content(coefs)
    if dimension not in (2, 3) or len(points) % dimension:
        raise InputError(
            f"<coefs> holds {len(points)} numbers with geoDim = {dimension}. Give 2 or 3 per point."
        )
    return listed_patch(
        [content(vector) for vector in vectors],
        degrees,
        points.reshape(-1, dimension),
        None if weights is None else content(weights),
        u_fastest=True,
    )
