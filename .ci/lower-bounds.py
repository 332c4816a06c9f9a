"""Print each declared lower bound as a pin, for `make test-oldest`."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["formats"]:
    if ">=" in requirement:
        print(requirement.replace(">=", "=="))
