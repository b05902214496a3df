"""An RTF table that runs over a page."""

import re

from striprtf.striprtf import rtf_to_text

from trialflow.rendering.document import Column, Document, Row, Section, Table, numbered
from trialflow.rendering.writers.rtf import rtf_files


def test_later_pages_have_the_number_title_and_population_and_the_first_has_them_once():
    table = Table("Events by term", "Population: Safety (N=40)", [Column("Term")], [Row(["Nausea"])] * 90)
    document = Document("Trial", "", "Study T", "Run 1", "", numbered([Section("Harms", [table], "14.3")]))
    rtf = rtf_files(document)["tables/table-14-3-1.rtf"].decode()
    parts = {name: rtf_to_text(text) for name, text in re.findall(r"^{\\(headerf?|footerf?)\b(.*)}$", rtf, re.M)}
    assert parts["header"] == "Study T\nTable 14.3.1  Events by term (continued)\nPopulation: Safety (N=40)\n"
    assert r"\titlepg" in rtf and parts["headerf"] == "Study T\n"
    assert parts["footerf"] == parts["footer"] and "Run 1" in parts["footer"]
    assert rtf_to_text(rtf).startswith("Table 14.3.1  Events by term\nPopulation: Safety (N=40)\nTerm|")
