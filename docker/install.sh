#!/usr/bin/env bash
# The image's steps: install this checkout beside an existing DOLFINx, and compile into $KLSHELL_CACHE.
set -euo pipefail
: "${KLSHELL_CACHE:?must name the folder for the compiled kernels}"

source=$(cd "$(dirname "$0")/.." && pwd)
# Only the compiler is held to its known good version: NumPy and MPI belong to the image's DOLFINx.
python3 -m pip install --no-cache-dir "${source}[hdf5,rhino,cad]" "$(grep '^numba==' "$source/constraints.txt")"

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
# Each law and each degree has kernels of its own.
klshell demo wall --out wall
klshell demo uniaxial --out sheet
sed 's/^degree = 2/degree = 3/' sheet/case.toml >sheet/cubic.toml
klshell identify sheet/cubic.toml --out cubic

chmod -R a+rX "$KLSHELL_CACHE"
