"""Running the Python blocks of a Markdown page. A ``text`` block after one is what it prints.

``python -m tests.documents [page ...]`` writes the output and the pictures into the pages.
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import bigsframe as bf

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "vignettes").rglob("*.md"))]
_BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n.*?^```\n)?", re.DOTALL | re.MULTILINE)


def _show_warning(message, category, *_):
    print(f"{category.__name__}: {message}")


def rerun(page, folder):
    """The page with fresh output; its code runs in the folder, and our warnings are printed."""
    names = {"__name__": "__main__"}

    def run(block):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(block[1], str(page), "exec"), names)
        output = "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines())
        return f"```python\n{block[1]}```\n" + (f"\n```text\n{output}```\n" if output else "")

    with contextlib.chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("always", bf.BigsWarning)
        warnings.showwarning = _show_warning
        return _BLOCK.sub(run, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:] or PAGES):
        with tempfile.TemporaryDirectory() as folder:
            page.write_text(rerun(page.resolve(), folder), encoding="utf-8")
            for picture in Path(folder).glob("*.png"):
                shutil.copy(picture, ROOT / "vignettes" / "figures")
