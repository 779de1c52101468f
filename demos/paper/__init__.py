"""The numerical examples of Borzeszkowski, Lubowiecka and Sauer (2022), doi:10.1016/j.cma.2021.114442.

Run a module from the repository's root, as in `python -m demos.paper.uniaxial`. See docs/paper.md.
"""
