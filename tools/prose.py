"""Rewrite the prose of a Markdown text, leaving its code, formulas and addresses alone."""

import re
from collections.abc import Callable

PROTECTED = r"""
    ^[ ]*(?P<fence>`{3,})(?s:.*?)^[ ]*(?P=fence)  # a block of code
  | (?P<ticks>`+)(?s:.+?)(?P=ticks)               # code in a line
  | \\.                                           # an escaped character
  | \$\$(?s:.+?)\$\$ | \$(?!\s)[^$\n]+\$          # a formula
  | \[[^\]\n]*\]\([^)\s]*\) | https?://\S+        # a link
  | ^\#+[ ].*                                     # a heading
"""


def rewrite(pattern: str, replace: Callable[[re.Match[str]], str], text: str) -> str:
    """Replace `pattern`, which must use named groups only, wherever it starts in prose."""
    either = re.compile(f"(?P<wanted>{pattern})|(?x:{PROTECTED})", re.M)
    return either.sub(lambda match: replace(match) if match["wanted"] else match[0], text)
