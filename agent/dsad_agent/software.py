"""The version of dsad that is running."""

import re
import sys
from functools import cache
from pathlib import Path


@cache
def dsad_version() -> str:
    """From the name of the installed metadata's folder where that is plain: its reader costs a megabyte."""
    names = (each.name for folder in sys.path for each in Path(folder or ".").glob("dsad-*.dist-info"))
    if found := re.fullmatch(r"dsad-(.+)\.dist-info", next(names, "")):
        return found[1]
    from importlib.metadata import version

    return version("dsad")
