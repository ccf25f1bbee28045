#!/bin/bash
# One sweep on eight GPUs: sbatch examples/sweep.slurm
# If the job runs out of time, submit it again, on any number of nodes, and it resumes from run.nc.
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --time=01:00:00

srun jaxmesh sweep --distributed --n 64,128,256,512 --splitter 0.01,0.02,0.04 \
    --draws 10000 --out run.nc
