"""The package's logger. Only rank 0 speaks; `logging.basicConfig(level="INFO")` shows the progress."""

import logging

from mpi4py import MPI

log = logging.getLogger("dolfinx_klshell")
log.addFilter(lambda record: MPI.COMM_WORLD.rank == 0)
