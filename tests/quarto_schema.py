"""Read Quarto's schema files, which use a notation of their own, as one JSON Schema."""

import yaml

SCALARS = {"string": "string", "path": "string", "number": "number", "boolean": "boolean"}


def listed(value):
    return value if isinstance(value, list) else [value]


class QuartoSchema:
    def __init__(self, folder):
        self.folder = folder
        self.definitions = {entry["id"]: entry for entry in self.read("definitions.yml")}

    def read(self, pattern):
        files = sorted(self.folder.glob(pattern))
        assert files, f"no {pattern} in {self.folder}"
        return [entry for file in files for entry in yaml.safe_load(file.read_bytes())]

    def convert(self, node):
        if node is None:
            return {"type": "null"}
        if isinstance(node, str):
            return {"type": SCALARS.get(node, node)} if node in {*SCALARS, "object"} else {}
        if not isinstance(node, dict):
            return {"const": node}
        match node:
            case {"schema": inner}:
                return self.convert(inner)
            case {"ref": name} | {"resolveRef": name}:
                return {"$ref": f"#/$defs/{name}"}
            case {"enum": {"values": values}} | {"enum": values}:
                return {"enum": values}
            case {"anyOf": {"schemas": options}} | {"anyOf": options}:
                return {"anyOf": [self.convert(option) for option in options]}
            case {"arrayOf": item}:
                return {"type": "array", "items": self.convert(item)}
            case {"maybeArrayOf": item}:
                return self.convert({"anyOf": [item, {"arrayOf": item}]})
            case {"object": body}:
                return self.mapping(self.properties(body))
        return next(({"type": SCALARS[kind]} for kind in SCALARS if kind in node), {})

    def properties(self, body):
        inherited = {}
        for parent in listed(body.get("super", [])):
            definition = self.definitions.get(parent.get("resolveRef"), {})
            inherited |= self.properties(definition.get("object", {}))
        return inherited | body.get("properties", {})

    def mapping(self, properties):
        """Stricter than Quarto, which lets some unknown keys pass: here they are typos."""
        return {
            "type": "object",
            "properties": {name: self.convert(node) for name, node in properties.items()},
            "additionalProperties": not properties,
        }

    def html_options(self, pattern):
        aliases = yaml.safe_load((self.folder / "format-aliases.yml").read_bytes())["aliases"]

        def names_html(name):
            members = aliases.get(name[1:], []) if name.startswith("$") else []
            return name == "html" or any(map(names_html, members))

        def applies(option):
            formats = listed(option.get("tags", {}).get("formats", []))
            wanted = [name for name in formats if not name.startswith("!")]
            barred = any(names_html(name[1:]) for name in formats if name.startswith("!"))
            return not barred and (not wanted or any(map(names_html, wanted)))

        return {option["name"]: option for option in self.read(pattern) if applies(option)}

    def for_a_project(self):
        options = self.html_options("document-*.yml")
        for name, option in self.html_options("cell-*.yml").items():
            if "document" in str(option.get("tags", {}).get("contexts")):
                options.setdefault(name, option)
        sections = {option["name"]: option for option in self.read("project.yml")}
        sections["execute"] = {"object": {"properties": self.html_options("document-execute.yml")}}
        sections["format"] = {
            "object": {"properties": {"html": {"object": {"properties": options}}}}
        }
        definitions = {name: self.convert(node) for name, node in self.definitions.items()}
        return {**self.mapping(options | sections), "$defs": definitions}
