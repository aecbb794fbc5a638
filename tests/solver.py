"""A small simulator: solver.py INPUT OUTPUT [MODE]. A mode misbehaves where x > 0.7."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

x = json.loads(Path(sys.argv[1]).read_text())["x"]
mode = sys.argv[3] if len(sys.argv) > 3 else ""
print("arguments:", sys.argv[3:])
outputs = {"near": (x - 0.2) ** 2, "far": -((x - 0.4) ** 2), "mesh": 12}
if mode == "slow":
    time.sleep(0.3)
if mode == "broken" or (x > 0.7 and mode == "crash"):
    sys.exit("the mesh is tangled")
if mode == "stuck" or (x > 0.7 and mode == "hang"):
    sleep = [sys.executable, "-c", "import time; time.sleep(100)"]
    children = [subprocess.Popen(sleep, start_new_session=alone).pid for alone in (False, True)]
    Path("pids").write_text(json.dumps([os.getpid(), *children]))
    time.sleep(100)
if x > 0.7 and mode == "partial":
    del outputs["far"]
if x <= 0.7 or mode != "silent":
    Path(sys.argv[2]).write_text("{" if x > 0.7 and mode == "garbled" else json.dumps(outputs))
