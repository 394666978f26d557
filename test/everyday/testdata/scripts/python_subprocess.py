#!/usr/bin/python3
import os
import subprocess
import sys
import tempfile

print(subprocess.run(["tr", "a-z", "A-Z"], input="piped", text=True, capture_output=True).stdout)
print(subprocess.run([sys.executable, "-c", "raise SystemExit(3)"]).returncode)

with subprocess.Popen(["sleep", "100"]) as sleeper:
    try:
        sleeper.wait(timeout=0.05)
    except subprocess.TimeoutExpired:
        sleeper.terminate()
print(sleeper.returncode)

# These change with each run, but not between replicas.
with tempfile.TemporaryFile("w", dir=".") as scratch:
    print(object(), {object() for _ in range(9)}, hash("text"), os.urandom(8), file=scratch)
