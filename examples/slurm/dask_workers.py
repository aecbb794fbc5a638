"""Evaluate a Python function on Dask workers that are Slurm jobs. It needs dask-jobqueue.

The workers need this package and the problem's module. An evaluation that a retiring worker has not
finished is made again, so keep the lifetime well above one evaluation. Only this script writes the
journal, so submit it again if its own job ends.
"""

import dask
from dask_jobqueue import SLURMCluster
from distributed import Client

from pymoo_spmo import SPMO, minimize_async
from pymoo_spmo.problems import get_problem

problem = get_problem("car_side_impact")
N_JOBS = 8
# Dask would take a worker for dead when a compiled solver holds the GIL for minutes.
dask.config.set({"distributed.scheduler.worker-ttl": None})
cluster = SLURMCluster(
    cores=1,
    memory="8GB",
    walltime="24:00:00",
    nanny=False,  # a nanny's worker may not start processes
    worker_extra_args=["--lifetime", "23h", "--lifetime-stagger", "20m"],
)
with cluster, Client(cluster) as client:
    cluster.adapt(minimum_jobs=N_JOBS, maximum_jobs=N_JOBS)  # `scale` never replaces a job
    algorithm = SPMO(journal="run.jsonl", on_error="skip")
    res = minimize_async(problem, algorithm, ("n_eval", 200), executor=client, n_workers=N_JOBS)
print(res)
