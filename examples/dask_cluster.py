"""Spread a sweep over a Dask cluster; here, one on this machine. Needs the dask extra."""

from distributed import Client

import wcmdp

if __name__ == "__main__":
    models = [wcmdp.problem("random", seed=seed) for seed in range(4)]
    with Client(n_workers=2, host="127.0.0.1", dashboard_address=None) as client:
        print(wcmdp.compare(models, [wcmdp.LPUpdate()], arms=100, steps=200, executor=client))
