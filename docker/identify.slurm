#!/usr/bin/env bash
#SBATCH --job-name=klshell
#SBATCH --ntasks=8
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --requeue

# Usage: sbatch identify.slurm klshell.sif case.toml results
# Submitted again, or requeued, the job goes on from its last iteration.
set -euo pipefail
image=${1:?the Apptainer image} case=${2:?the case file} out=${3:?the folder for the results}

srun --mpi=pmi2 apptainer exec "$image" klshell identify "$case" --out "$out" --resume
