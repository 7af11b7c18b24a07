"""Check that a wheel holds every source file, the grammar and the examples, and nothing else."""

import subprocess
import sys
import zipfile

INSTALLED_AS = {
    "compiler": "droc",
    "ir": "droc/ir",
    "backends": "droc/backends",
    "examples": "droc/examples",
}

tracked = subprocess.check_output(["git", "ls-files", *INSTALLED_AS], text=True).splitlines()
wanted = {INSTALLED_AS[top] + "/" + rest for top, rest in (path.split("/", 1) for path in tracked)}
with zipfile.ZipFile(sys.argv[1]) as wheel:
    held = {name for name in wheel.namelist() if ".dist-info/" not in name}
if held != wanted:
    sys.exit(f"missing from the wheel: {sorted(wanted - held)}; extra: {sorted(held - wanted)}")
print(f"the wheel holds all {len(wanted)} files")
