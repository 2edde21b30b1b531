import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent.parent
PAGE = (ROOT / "docs" / "arrows.md").read_text(encoding="utf-8")


def thresholds(file):
    """The module's constants that are a number or a tuple of numbers."""
    for node in ast.parse(file.read_text(encoding="utf-8")).body:
        if isinstance(node, ast.Assign) and re.fullmatch(r"[\d.e(), /-]+", ast.unparse(node.value)):
            yield node.targets[0].id.lstrip("_"), ast.unparse(node.value).strip("()")


@pytest.mark.parametrize("file", sorted((ROOT / "pylina" / "evidence").glob("*.py")), ids=lambda file: file.stem)
def test_the_docs_give_each_threshold_with_its_value(file):
    undocumented = [name for name, value in thresholds(file) if f"| `{name}` | {value} |" not in PAGE]
    assert set(undocumented) <= {"BATCH_CELLS"}  # it bounds memory, and changes no result
