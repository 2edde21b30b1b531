"""Few hand-set numbers stand between the data and a label, and the docs give each."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parent.parent.parent
PAGE = (ROOT / "docs" / "arrows.md").read_text(encoding="utf-8")


def constants(file):
    """The module's constants that are a number or a tuple of numbers."""
    for node in ast.parse(file.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.Assign) and re.fullmatch(r"[\d.e(), /-]+", ast.unparse(node.value)):
            yield node.targets[0].id.lstrip("_"), ast.unparse(node.value).strip("()")


def test_the_docs_give_each_threshold_with_its_value():
    thresholds = [constant for file in (ROOT / "pylina" / "evidence").glob("*.py") for constant in constants(file)]
    assert [name for name, value in thresholds if f"| `{name}` | {value} |" not in PAGE] == []
    assert len(re.findall(r"^\| `[A-Z_]+` \|", PAGE, re.MULTILINE)) <= 40
