"""Layers on simulated claims, without capmodel. Usage: tower.py numpy|proteus YEARS

`numpy` is the plain script for two layers. `proteus` puts a five-layer tower through the Proteus Actuarial Library.
Each prints the seconds that its work took, and its figures, as JSON.
"""

import json
import sys
import time

import numpy as np

# Attachment, limit, reinstatements and premium. Each reinstatement costs the whole premium.
TOWER = [(10, 10, 3, 7), (20, 10, 2, 3), (30, 20, 2, 2), (50, 50, 1, 1.5), (100, 100, 1, 0.5)]


def with_numpy(years):
    rng = np.random.default_rng(1)
    owners = np.repeat(np.arange(years), rng.poisson(10, years))
    claims = 10 * rng.pareto(3, len(owners))
    net = np.bincount(owners, claims, years)
    for attachment in (10, 20):
        net -= np.minimum(np.bincount(owners, np.clip(claims - attachment, 0, 10), years), 20)
    return {"scr": np.quantile(net, 0.995)}


def with_proteus(years):
    config.n_sims = years
    config.rng = np.random.default_rng(1)
    claims = FrequencySeverityModel(Poisson(mean=10), GPD(shape=1 / 3, scale=10 / 3, loc=0)).generate()
    attachments, limits, counts, premiums = map(list, zip(*TOWER, strict=True))
    tower = XoLTower(
        limit=limits,
        excess=attachments,
        premium=premiums,
        aggregate_limit=[limit * (count + 1) for limit, count in zip(limits, counts, strict=True)],
        reinstatement_cost=[[1] * count for count in counts],
    )
    ceded = tower.apply(claims)
    premium = sum(premiums) + ceded.reinstatement_premium.values
    net = claims.aggregate().values - ceded.recoveries.aggregate().values + premium
    means = [float(layer.summary["mean"]) for layer in tower.layers]
    return {"scr": np.quantile(net, 0.995), "means": means, "premium": premium.mean(), "premium_sd": premium.std()}


if __name__ == "__main__":
    if sys.argv[1] == "proteus":
        from pal import config
        from pal.contracts import XoLTower
        from pal.distributions import GPD, Poisson
        from pal.frequency_severity import FrequencySeverityModel
    started = time.perf_counter()
    figures = {"numpy": with_numpy, "proteus": with_proteus}[sys.argv[1]](int(sys.argv[2]))
    print(json.dumps({"seconds": time.perf_counter() - started, **figures}))
