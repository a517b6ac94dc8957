#!/bin/bash
# One process on each node. If the job runs out of time, submit it again to resume.
#SBATCH --job-name=sv-jax-sweep
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=32
#SBATCH --time=02:00:00

srun --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    sv-jax sweep case.toml --table lines.csv --out "$SLURM_SUBMIT_DIR/run" --distributed
