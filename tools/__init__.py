"""What builds the site and tidies the notebooks; no part of the package."""

from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def files_under(folder: Path, pattern: str = "*") -> list[Path]:
    """List a folder's files, without the hidden and private ones that nbdev and Quarto skip."""
    return [
        path
        for path in sorted(folder.rglob(pattern))
        if path.is_file()
        and not any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)
    ]


def notebooks() -> list[Path]:
    """List every notebook of the project."""
    return files_under(ROOT / "nbs", "*.ipynb")
