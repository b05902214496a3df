"""A report's every word and number as plain text, with a line for each row or sentence, so that a diff reads well."""

import re


def _sentences(text, indent="  "):
    return [indent + each for each in re.split(r"(?<=[a-z)”\"\d]\.) (?=[A-Z“])|\n", str(text)) if each]


def _lines(block):
    match block.kind:
        case "section":
            yield from ("", f"# {block.number} {block.title}")
            yield from (line for inner in block.blocks for line in _lines(inner))
        case "paragraph":
            yield from ("", *_sentences(block.lead, ""), *_sentences(block.text))
        case "bullets":
            yield from ("", *_sentences(block.warning, ""), *(f"  - {item}" for item in block.items))
        case "fields":
            yield ""
            for name, value in block.items:
                first, *rest = _sentences(value)
                yield from (f"{name}: {first.strip()}", *rest)
        case "signatures":
            yield from ("", *block.names)
        case "table" | "figure":
            yield from ("", f"{block.name} {block.title}", f"  {block.subtitle}")
            if block.kind == "table":
                rows = [[column.heading for column in block.columns], *(row.cells for row in block.rows)]
                yield from ("  | " + " | ".join(str(cell).replace("\n", " / ") for cell in cells) for cells in rows)
            else:
                yield from _sentences(block.alt, "  > ")
            yield from (line for note in block.notes for line in _sentences(note))


def report_text(sections):
    return "".join(f"{line.rstrip()}\n" for section in sections for line in _lines(section))
