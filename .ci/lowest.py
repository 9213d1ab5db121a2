"""Print what the tests need, with each of the package's own dependencies at its floor."""

import tomllib

with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
extras = project["optional-dependencies"]
tools = ("test", "dev", "benchmarks")
own = [line for name, lines in extras.items() if name not in tools for line in lines]
for line in project["dependencies"] + own:
    assert ">=" in line, f"{line} has no floor"
    print(line.replace(">=", "=="))
print(*(line for line in extras["test"] if not line.startswith(project["name"])), sep="\n")
