#!/bin/bash
#SBATCH --ntasks=17
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

# One rank coordinates and sixteen evaluate. Status 75 means that the run is saved but unfinished.
export OMP_NUM_THREADS=1
srun python -m mpi4py.futures cluster_job.py
status=$?
if [ $status -eq 75 ]; then scontrol requeue "$SLURM_JOB_ID"; else exit $status; fi
