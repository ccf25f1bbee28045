"""Run every script that reproduces a result. Options are passed on to them."""

import argparse
import subprocess
import sys
from pathlib import Path

NETWORKS = ["network_accuracy", "network_from_flax", "error_aware_training"]
NOT_RESULTS = ["all_figures", "common", "demo", "driver", "visa_driver"]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--data", default="mnist", help="mnist, sample or a path")
options, rest = parser.parse_known_args()

failed = []
for script in sorted(Path(__file__).parent.glob("*.py")):
    if script.stem not in NOT_RESULTS:
        print(f"\n== {script.name}", flush=True)
        data = ["--data", options.data] if script.stem in NETWORKS else []
        if subprocess.run([sys.executable, script, *data, *rest]).returncode:
            failed.append(script.name)
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
