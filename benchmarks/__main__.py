"""Every benchmark, each in a process of its own: ``python -m benchmarks``."""

import subprocess
import sys

NAMES = (
    "speed",
    "identification_speed",
    "reading",
    "export",
    "finite_elements",
    "calculix",
    "accuracy",
    "identification_accuracy",
    "repairs",
    "frames",
    "tested_parts",
    "decoupling",
    "joints",
    "mounts",
    "paths",
)

failed = []
for name in NAMES:
    print(f"\n== {name}", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode:
        failed.append(name)
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
