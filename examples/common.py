"""What the examples share: their options, JAX's set-up, and saving a figure."""

import argparse
from pathlib import Path

import jax
import joblib
import matplotlib.pyplot as plt

import jaxmesh as jm


def start(description, *, data=False):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("out"), help="the folder for figures")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    if data:
        parser.add_argument("--data", default="mnist", help="mnist, sample or a path")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    plt.style.use("tableau-colorblind10")
    jax.config.update("jax_enable_x64", True)
    if not options.quick:
        jax.config.update("jax_num_cpu_devices", joblib.cpu_count())
    return options


def panels(count):
    return plt.subplots(1, count, figsize=(5.4 * count, 4.2), layout="constrained")[1]


def save(options, name):
    plt.savefig(options.out / f"{name}.png", dpi=110)
    plt.close()
    print(f"wrote {options.out / name}.png")


def print_ratios(data):
    """Print each RMS error of a sweep, and its ratio to the law, with a 95% interval."""
    table = jm.summary(data).squeeze(drop=True)
    table["rms/law"] = table.rms / table.law
    table["+-"] = (table.high - table.low) / 2 / table.law
    frame = table[["rms", "rms/law", "+-", "failed"]].expand_dims(row=1).to_dataframe()
    print(
        frame.reset_index().drop(columns="row").to_string(index=False, float_format="{:.3g}".format)
    )
