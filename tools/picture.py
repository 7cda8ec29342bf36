"""Save the front page's stored figure as the README's picture."""

from base64 import b64decode

import nbformat

from tools import ROOT

PICTURE = ROOT / "nbs" / "overview.png"


def front_page_figure() -> bytes:
    cells = nbformat.read(ROOT / "nbs" / "index.ipynb", as_version=4).cells
    shown = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
    return next(b64decode(forms["image/png"]) for forms in shown if "image/png" in forms)


if __name__ == "__main__":
    PICTURE.write_bytes(front_page_figure())
