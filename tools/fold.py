"""Mark every solution cell as collapsed, which JupyterLab reads from a cell's metadata alone."""

import copy

import nbformat

from ppsmooth._cli_course import fold
from tools import notebooks


def main() -> None:
    for path in notebooks():
        notebook = nbformat.read(path, as_version=4)
        before = copy.deepcopy(notebook)
        for cell in notebook.cells:
            fold(cell)
        if notebook != before:
            nbformat.write(notebook, path)


if __name__ == "__main__":
    main()
