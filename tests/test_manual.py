"""The Python examples of each page run in order as written. `make docs` runs the notebooks."""

import json
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"```python\n(.*?)```", re.DOTALL)
PAGES = [
    p
    for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if EXAMPLE.search(p.read_text("utf-8"))
]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = "\n".join(EXAMPLE.findall(page.read_text("utf-8")))
    exec(compile(source, page.name, "exec"), {"__name__": "example"})
    pictures = re.findall(r"pictures/(\S+\.png)", page.read_text("utf-8"))
    assert "assert " in source or pictures, "a page's examples must check something"
    assert all((tmp_path / name).exists() for name in pictures if name != "sliders.png")


def test_notebooks_are_kept_without_outputs():
    books = [json.loads(path.read_text("utf-8")) for path in ROOT.glob("notebooks/*.ipynb")]
    assert books and not any(cell.get("outputs") for book in books for cell in book["cells"])


def test_links_lead_to_files():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for link in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / link).exists(), f"{page.name}: {link}"
