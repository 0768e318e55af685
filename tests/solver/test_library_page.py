import re
from pathlib import Path


def test_the_examples_run():
    page = Path(__file__).parents[2] / "docs" / "library.md"
    examples = re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    assert examples
    exec("\n".join(examples), {})
