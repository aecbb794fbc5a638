"""Keep a Dask cluster busy. A ProcessPoolExecutor works in the same way."""

from distributed import Client, LocalCluster

from pymoo_spmo import SPMO, minimize_async
from pymoo_spmo.problems import get_problem

if __name__ == "__main__":
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster) as client:
        res = minimize_async(
            get_problem("car_side_impact"),
            SPMO(journal="car.jsonl", on_error="skip"),
            ("n_eval", 60),
            executor=client,
            n_workers=2,
            seed=1,
        )
    print(res)
