"""The rules of the layout that the import contracts cannot state."""

import ast
from collections import Counter

from support.outside import ROOT

PACKAGES = ("solver", "data", "protocol", "transport", "agent", "coordinator", "dsad")
SOURCE = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]


def test_no_folder_has_over_twenty_modules():
    modules = Counter(
        path.parent for path in [*SOURCE, *(ROOT / "tests").rglob("*.py")] if path.stem != "__init__"
    )
    assert [folder for folder, count in modules.items() if count > 20] == []


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text()) for path in SOURCE)
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and not name.startswith("_")] == []
