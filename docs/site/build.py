"""Builds the manual in build/site. Its pictures are drawn anew, and its notebooks are run."""

import contextlib
import multiprocessing
import re
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nbclient
import nbformat
import pages
from sphinx.cmd.build import build_main

import popcycles as pc

ROOT = Path(__file__).resolve().parents[2]
SOURCE, SITE = ROOT / "build" / "source", ROOT / "build" / "site"
PICTURES = SOURCE / "pictures"
CONTENTS = {
    "Start": "tutorial gallery other-tools",
    "Manual": "own-model models probes sweeps large-sweeps stability orbits noise fitting "
    "likelihoods field-data papers commands",
    "Notebooks": "notebooks/*",
    "Reference": "reference command-reference accuracy speed architecture",
}


def draw(page: Path) -> None:
    """Run its examples, which save its pictures."""
    source, found = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S)), {}
    with contextlib.chdir(PICTURES):
        exec(compile(source, page.name, "exec"), found)
        if page.stem == "tutorial":  # whose sliders need a notebook
            pc.save(pc.explore(found["model"]).figure, "sliders.png")


def run_notebook(path: Path) -> None:
    book = nbformat.read(path, as_version=4)
    nbclient.NotebookClient(book, timeout=900, store_widget_state=False).execute(cwd=SOURCE)
    for output in (output for cell in book.cells for output in cell.get("outputs", [])):
        if "Warning" in output.get("text", ""):
            raise RuntimeError(f"{path.name} gives a warning: {output.text}")
    nbformat.write(book, SOURCE / "notebooks" / path.name)


def write_gallery() -> None:
    (SOURCE / "gallery.md").write_text(pages.gallery(PICTURES), "utf-8")


def write_pages() -> None:
    for page in ROOT.glob("docs/*.md"):
        shutil.copy(page, SOURCE)
    trees = [
        f"```{{toctree}}\n:hidden:\n:glob:\n:caption: {caption}\n\n"
        + "\n".join([*names.split(), "```"])
        for caption, names in CONTENTS.items()
    ]
    readme = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    (SOURCE / "index.md").write_text("\n\n".join([readme, *trees]), "utf-8")
    (SOURCE / "reference.rst").write_text(pages.names(), "utf-8")
    (SOURCE / "command-reference.md").write_text(pages.commands(), "utf-8")


def main() -> int:
    shutil.rmtree(SOURCE, ignore_errors=True)
    for folder in (PICTURES, SOURCE / "notebooks"):
        folder.mkdir(parents=True)
    every = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        jobs = [pool.submit(write_gallery)]
        jobs += [pool.submit(run_notebook, path) for path in ROOT.glob("notebooks/*.ipynb")]
        jobs += [pool.submit(draw, page) for page in every if "![" in page.read_text("utf-8")]
        write_pages()
        for job in jobs:
            job.result()
    return build_main(["-q", "-E", "-W", "-c", *map(str, (Path(__file__).parent, SOURCE, SITE))])


if __name__ == "__main__":
    sys.exit(main())
