#!/usr/bin/env bash
# One study over several hosts: sbatch experiments/slurm.sh study.toml
# The data and the experiment folder must be on a file system that every host sees.
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --time=04:00:00
#SBATCH --requeue

# JAX takes one GPU per task. A requeued job repeats this line, and so resumes.
srun jeeg run "$1" --distributed
