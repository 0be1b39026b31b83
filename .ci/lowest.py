"""Print a pin at the lower bound of each dependency but torch; or check that those are in use."""

import configparser
import sys
from importlib import metadata

from packaging.requirements import Requirement
from packaging.version import Version

config = configparser.ConfigParser()
config.read("setup.cfg")
for line in config["options"]["install_requires"].strip().splitlines():
    needed = Requirement(line)
    if needed.name == "torch" or (needed.marker and not needed.marker.evaluate()):
        continue
    (lowest,) = (bound.version for bound in needed.specifier if bound.operator == ">=")
    if "--check" not in sys.argv:
        print(f"{needed.name}=={lowest}")
    elif Version(metadata.version(needed.name)) != Version(lowest):
        sys.exit(f"{needed.name} {metadata.version(needed.name)} is in use, and not {lowest}")
