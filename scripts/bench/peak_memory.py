"""Runs a command and records its peak resident memory in MiB: peak_memory.py RESULT_FILE FOLDER COMMAND..."""

import resource
import subprocess
import sys
from pathlib import Path

result_file, folder, *command = sys.argv[1:]
code = subprocess.run(command, cwd=folder, stderr=subprocess.STDOUT, check=False).returncode
units_per_mib = 2**20 if sys.platform == "darwin" else 2**10
Path(result_file).write_text(str(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / units_per_mib))
sys.exit(code)
