"""Fit the coefficients of estimation/quality/probability.py to passes of trust.py, and print them.

    python benchmarks/fit_probability.py --first 1000000 --count 1000 --flights ../shared/basilisk/* --every 3

Check the result with trust.py, on other numbers.
"""

import argparse
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import trust
from scipy.optimize import minimize

from attpipe.estimation.quality.probability import FITTED, Errors, Model
from attpipe.products.attitude.columns import vectors
from attpipe.products.attitude.comparison import attitude_errors_deg

TOLERANCES_DEG = (0.1, 0.3, 1, 3, 5, 10, 10, 10, 20, 45, 90)  # the default counts three times
MOST_SAMPLES = 30_000  # neighbours repeat each other
SHRINKAGE = 1e-4  # a coefficient that few passes bear on stays small


def samples_of(number, flight):
    """The features, the sigma and the true error of each sample; none for a pass in blocks or in normal points."""
    with patch.object(Errors, "of", wraps=Errors.of) as judged, patch.object(trust, "score", return_value={}) as scored:
        line = trust.try_pass(number, flight)
    if line.get("blocks") != 1 or not judged.called:
        return None
    (features, sigma_deg), (attitude, truth) = judged.call_args.args, scored.call_args.args
    if len(sigma_deg) != len(attitude):
        return None
    true = attitude[["time"]].merge(truth.drop_duplicates("time"), on="time", how="left")
    errors_deg = attitude_errors_deg(vectors(attitude, "q_{}", "xyzw"), vectors(true, "q_{}", "xyzw"))
    return pd.DataFrame(features).assign(sigma_deg=sigma_deg, error_deg=np.linalg.norm(errors_deg, axis=1)).dropna()


def fit(samples):
    """The model under which it is likeliest that just these samples were within each tolerance."""
    samples = samples.sample(min(len(samples), MOST_SAMPLES), random_state=0)
    columns = {name: samples[name].to_numpy(float) for name in samples.select_dtypes("number")}

    def model_of(values):
        values = iter(values)
        return Model(*({name: float(next(values)) for name in part} for part in FITTED))

    def loss(values):
        errors, total = Errors.of(columns, columns["sigma_deg"], model_of(values)), 0.0
        for tolerance_deg in TOLERANCES_DEG:
            chances = np.clip(errors.within(tolerance_deg), 1e-6, 1 - 1e-6)
            likelihoods = np.where(columns["error_deg"] <= tolerance_deg, chances, 1 - chances)
            total -= np.average(np.log(likelihoods), weights=columns.get("weight"))
        return total / len(TOLERANCES_DEG) + SHRINKAGE * np.sum((values * is_slope) ** 2)

    is_slope = np.array([name != "one" for part in FITTED for name in part])
    start = [value for part in FITTED for value in part.values()]
    return model_of(minimize(loss, start, method="L-BFGS-B", options={"maxiter": 60}).x.round(2))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, default in (("first", 0), ("count", 1000), ("every", 1)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--flights", nargs="+", type=Path, default=())
    options = parser.parse_args()
    numbers = [n for group in trust.by_flight(range(options.first, options.first + options.count)) for n in group]
    print(fit(pd.concat(samples_of(n, trust.flight_of(n, options.flights, options.every)) for n in numbers)))


if __name__ == "__main__":
    main()
