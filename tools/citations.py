"""Citations and cross-references for the preview, which Quarto would resolve by itself."""

import re
from collections import Counter
from pathlib import Path

from pybtex.database import Entry, parse_file

from tools.prose import rewrite

KEY = r"[A-Za-z](?:[\w-]*\w)?"
KINDS = {"eq": "Equation", "fig": "Figure", "tbl": "Table"}


def read_bibliography(path: Path) -> dict[str, Entry]:
    return dict(parse_file(path, "bibtex").entries)


def surnames(entry: Entry) -> str:
    names = [" ".join(who.prelast_names + who.last_names) for who in entry.persons["author"]]
    if len(names) > 3:
        return f"{names[0]} et al."
    return " and ".join(names) if len(names) < 3 else "{}, {}, and {}".format(*names)


def in_full(entry: Entry) -> str:
    fields = entry.fields
    authors = ", ".join(
        " ".join(who.bibtex_first_names + who.prelast_names + who.last_names)
        for who in entry.persons["author"]
    )
    venue = fields.get("journal") or fields.get("booktitle")
    place = [venue and f"*{venue}*", fields.get("volume"), fields.get("pages")]
    url = f"https://doi.org/{fields['doi']}" if "doi" in fields else fields.get("url")
    parts = [authors, fields["year"], fields["title"], ", ".join(filter(None, place))]
    parts += [fields.get("publisher"), fields.get("note"), url and f"<{url}>"]
    sentences = (part if part.endswith("?") else f"{part}." for part in filter(None, parts))
    return re.sub("[{}]", "", " ".join(sentences))


class Citations:
    """The citations and labels of one page. An unknown key is left as it was typed."""

    def __init__(self, bibliography: dict[str, Entry]) -> None:
        self.bibliography = bibliography
        self.cited: set[str] = set()
        self.labels: dict[str, str] = {}
        self.counts: Counter[str] = Counter()

    def number(self, label: str) -> int:
        """Give an equation, figure or table the next number of its kind."""
        kind = label.partition("-")[0]
        self.counts[kind] += 1
        self.labels[label] = f"{KINDS[kind]}\u00a0{self.counts[kind]}"
        return self.counts[kind]

    def collect_labels(self, text: str) -> str:
        """Note a text's labelled sections, and number its labelled equations."""

        def tag(match: re.Match[str]) -> str:
            label = match["label"]
            if not label:
                return match[0]
            formula = f"{match['formula'].strip()} \\tag{{{self.number(label)}}}"
            return f"\n\n::: {{#{label}}}\n$${formula}$$\n:::\n\n"

        for title, label in re.findall(r"^#+ (.+?) *\{#(sec-[\w-]+)", text, re.M):
            self.labels[label] = title
        return rewrite(r"\$\$(?P<formula>(?s:.+?))\$\$(?:\s*\{#(?P<label>eq-[\w-]+)\})?", tag, text)

    def link(self, key: str, form: str) -> str:
        if key in self.labels:
            return f"[{self.labels[key]}](#{key})"
        if key not in self.bibliography:
            return f"@{key}"
        self.cited.add(key)
        entry = self.bibliography[key]
        return form.format(who=surnames(entry), year=f"[{entry.fields['year']}](#ref-{key})")

    def resolve(self, text: str) -> str:
        """Write out `@key`, `[@key; @other, p. 3]` and `[-@key]`."""

        def bracketed(match: re.Match[str]) -> str:
            return self.link(match[2], "{year}" if match[1] else "{who} {year}")

        def cite(match: re.Match[str]) -> str:
            if match["key"]:
                return self.link(match["key"], "{who} ({year})")
            return "(" + re.sub(f"(-?)@({KEY})", bracketed, match["group"]) + ")"

        group = rf"\[(?P<group>[^\[\]`]*?(?<!\w)@{KEY}[^\[\]]*)\](?!\()"
        return rewrite(rf"{group}|(?<!\w)@(?P<key>{KEY})", cite, text)

    def references(self) -> str:
        """List what the page has cited, if anything."""
        entries = {key: self.bibliography[key] for key in self.cited}
        listed = [
            f"::: {{#ref-{key} .csl-entry}}\n{in_full(entries[key])}\n:::"
            for key in sorted(entries, key=lambda key: surnames(entries[key]))
        ]
        return "\n\n".join(["## References", *listed]) if listed else ""
