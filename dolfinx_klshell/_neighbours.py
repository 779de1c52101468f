"""SciPy's k-d tree by itself. With `scipy.spatial` comes `scipy.special`, a twentieth of a small run."""

import functools
import importlib.machinery
import importlib.util
import sys
from pathlib import Path
from typing import Any

import numpy as np
import scipy

_MODULE = "scipy.spatial._ckdtree"


def kd_tree(points: np.ndarray, balanced_tree: bool = True) -> Any:
    """As `scipy.spatial.KDTree`, for its `query`."""
    return _tree_class()(points, leafsize=10, balanced_tree=balanced_tree)


@functools.cache
def _tree_class() -> Any:
    spec = importlib.machinery.PathFinder.find_spec(_MODULE, [str(Path(scipy.__file__).with_name("spatial"))])
    if _MODULE in sys.modules or spec is None or spec.loader is None:
        from scipy.spatial import cKDTree

        return cKDTree
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.cKDTree
