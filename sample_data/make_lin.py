"""Write the synthetic data of Lin's experiment: 8,000 paths of twelve monthly prices. Usage: python make_lin.py"""

from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.parquet

# Each month multiplies the price by a lognormal whose mean is exp(0.025).
PRICES = np.exp(np.cumsum(np.random.default_rng(2011).normal(0.02, 0.1, (8000, 12)), axis=1))

if __name__ == "__main__":
    # Three decimals leave few distinct values, which Parquet stores in a fraction of the space of a CSV.
    table = pyarrow.table({f"x{month}": prices for month, prices in enumerate(PRICES.round(3).T, 1)})
    pyarrow.parquet.write_table(table, Path(__file__).with_name("synthetic_lin_12.parquet"), compression="zstd")
