"""The rules of the layout that the import contracts cannot state."""

from collections import Counter

from support.outside import ROOT

SOURCE = [path for package in [ROOT / "dsad", *ROOT.glob("*/dsad_*")] for path in package.rglob("*.py")]


def test_no_folder_has_over_twenty_modules():
    modules = Counter(
        path.parent for path in [*SOURCE, *(ROOT / "tests").rglob("*.py")] if path.stem != "__init__"
    )
    assert [folder for folder, count in modules.items() if count > 20] == []
