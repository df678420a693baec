"""Prints pip constraints that hold each dependency at the lowest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    for group in (project["dependencies"], *project["optional-dependencies"].values()):
        for bound in filter(None, (re.match(r"([\w.-]+)>=([\d.]+)", entry) for entry in group)):
            print(f"{bound[1]}=={bound[2]}")
