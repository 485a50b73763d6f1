"""Runs each topic in a process of its own, so that none warms or fills another's memory.

A topic is a module in this folder that defines `main()`.
"""

import os
import platform
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent


def topics():
    files = sorted(FOLDER.glob("[!_]*.py"))
    return [file.stem for file in files if "\ndef main(" in file.read_text(encoding="utf-8")]


def run(chosen):
    if unknown := [topic for topic in chosen if topic not in topics()]:
        print(f"no topic '{unknown[0]}'; choose from {', '.join(topics())}", file=sys.stderr)
        return 2
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    environment = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", **os.environ}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # or each start would compile the source again
    broken = []
    for topic in chosen or topics():
        print(f"\n== {topic} ==", flush=True)
        command = [sys.executable, "-c", f"from benchmarks.{topic} import main; main()"]
        if subprocess.run(command, cwd=FOLDER.parent, env=environment).returncode:
            broken.append(topic)
    if broken:
        print(f"\ndid not finish: {', '.join(broken)}", file=sys.stderr)
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(run(sys.argv[1:]))
