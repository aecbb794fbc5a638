"""A lab's spreadsheet over several days. Each command is a process of its own, as on a real day.

The "lab" here is a formula. It weighs to two decimals, and makes a typo.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

CAMPAIGN = """
budget = 30
rules = ["resin + hardener + filler == 1"]

[variables]
resin = { min = 0.3, max = 0.8 }
hardener = { min = 0.1, max = 0.4 }
filler = { min = 0, max = 0.5 }
cure = { levels = [40, 60, 80], unit = "C" }

[objectives]
strength = { direction = "maximize", unit = "MPa", goal = 60, worst = 30 }
cost = { direction = "minimize", unit = "EUR/kg", goal = 7, worst = 12 }

[spmo]
seed = 1
"""


def spmo(command, *arguments):
    print(f"$ pymoo-spmo {command} glue.toml", *arguments, flush=True)
    subprocess.run(
        [sys.executable, "-m", "pymoo_spmo", command, "glue.toml", *arguments], check=True
    )


def measure(path):
    sheet = pd.read_excel(path).round(2)
    balance = np.exp(-8 * (sheet["hardener"] / sheet["resin"] - 0.45) ** 2)
    sheet["strength"] = (
        75 * balance * (1 - sheet["filler"] ** 2) - abs(sheet["cure"] - 60) / 4
    ).round(1)
    sheet["cost"] = (9 * sheet["resin"] + 14 * sheet["hardener"] + sheet["filler"]).round(2)
    return sheet


Path("glue.toml").write_text(CAMPAIGN)

# Monday: eight mixtures, and a slipped decimal point.
spmo("suggest", "-n", "8", "--out", "monday.xlsx")
monday = measure("monday.xlsx")
monday.assign(cost=monday["cost"].where(monday["id"] != 2, 0.8)).to_excel(
    "monday.xlsx", index=False
)
spmo("tell", "monday.xlsx")

# Tuesday: the typo is corrected by telling the sheet again. One mixture cannot be made.
monday.to_excel("monday.xlsx", index=False)
spmo("tell", "monday.xlsx")
spmo("suggest", "-n", "6", "--out", "tuesday.xlsx")
measure("tuesday.xlsx")[:5].to_excel("tuesday.xlsx", index=False)
spmo("tell", "tuesday.xlsx")
spmo("cancel", "13")

# Wednesday: the customer wants it stronger.
Path("glue.toml").write_text(CAMPAIGN.replace("goal = 60", "goal = 63"))
spmo("suggest", "-n", "6", "--out", "wednesday.xlsx")
measure("wednesday.xlsx").to_excel("wednesday.xlsx", index=False)
spmo("tell", "wednesday.xlsx")
spmo("status")
