import io
import json

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from support.saving import as_dataset_json, as_text, read_columns, read_trial, refusal, save, simulated
from trialflow.readers.plan_file import parse_plan, plan_warnings
from trialflow.schemas.refusal import Refusal

WESTERN = """Zürich|São Paulo|Besançon|Île-de-France|créée|cœur|Sèvres|Liège|à jeun|où|Noël|L'Haÿ-les-Roses
«\u00a0Traité\u00a0»|ÉTÉ|Größe|Gießen|Österreich|A Coruña|¿Años?|¡Sí!|Nº 3|1ª visita|37 ºC|Conceição
Guimarães|não|INFECÇÃO|lesões|Forlì|Città|però|Göteborg|Århus|Tromsø|Næstved|Jyväskylä|Hämeenlinna|Töölö
Võru|Jõhvi|Reykjavík|Ísafjörður|Þórshöfn|Hafnarfjörður|Košice|Žilina|50 µg|kg/m²|cells/mm³|10³/µL|37 °C
5 ± 2|Drug®|Drug™ 5 mg|Crohn’s|“mild”|„leicht“|18–64|£20|€5|½ dose|2×daily|col·legi|Å|§ 4|3‰|Cáceres
Málaga|México|Bogotá|Sant Adrià de Besòs|deuxième|Hôpital Saint-Éloi|Düsseldorf–Köln|pré-éclampsie|früh…
Ève|Nîmes|d´Ávila"""
OTHERS = {
    "windows-1251": ["Север", "Восток"],
    "windows-1250": ["Łódź", "Gdańsk", "Kraków"],
    "big5": ["臺北", "高雄"],
    "windows-1253": ["Αθήνα", "Πάτρα"],
    "windows-1254": ["Kadın", "Eskişehir"],
    "windows-1255": ["חיפה", "ירושלים"],
    "windows-1256": ["القاهرة", "دمشق"],
    "windows-1257": ["Rīga", "Liepāja", "Klaipėda"],
    "shift_jis": ["東京", "大阪"],
    "gbk": ["北京", "上海"],
    "euc-kr": ["서울", "부산"],
    "mac-roman": ["Zürich", "Montréal"],
    "cp850": ["Zürich", "Montréal"],
}
BINARY = ["xpt5", "xpt", "dta", "sav"]


def with_bytes(folder, suffix, cells, column="site", label=b""):
    """A file with the given bytes in a column, and as the label of `age`, whatever its writer would have put there."""
    marks = [chr(ord("J") + at).encode() * len(cell) for at, cell in enumerate(cells)]
    frame = pd.DataFrame({"age": 1.0, "arm": "Q" * 10, column: [mark.decode() for mark in marks]})
    if suffix in BINARY:
        labels = {"age": "~" * len(label)} if label else None
        content = save(frame, folder / f"trial.{suffix}", column_labels=labels).read_bytes()
    else:
        content = as_text(frame).encode() if suffix == "csv" else as_dataset_json(frame, lines=False)
    for mark, cell in [*zip(marks, cells, strict=True), (b"~" * len(label), label)]:
        content = content.replace(mark, cell)
    return content.replace(b"Q" * 10, "Drug 5 µg".encode()) if column != "site" or label else content


@pytest.mark.parametrize("page", OTHERS)
@pytest.mark.parametrize("suffix", ["csv", "xpt", "dta", "sav", "json"])
def test_another_code_page_is_read_once_named(tmp_path, suffix, page):
    content = with_bytes(tmp_path, suffix, [site.encode(page) for site in OTHERS[page]])
    assert read_columns(content, f"trial.{suffix}", "site", encoding=page)["site"].text.to_pylist() == OTHERS[page]


@pytest.mark.parametrize("page", ["cp932", "iso8859-16"])
def test_a_code_page_is_not_taken_for_utf16_or_utf32_by_the_digits_in_its_name(page):
    content = b"site,y\r\nA,1\r\n\x1a"
    assert read_columns(content, "trial.csv", "y", encoding=page)["y"].text.to_pylist() == ["1"]


@pytest.mark.parametrize("saved", ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"])
def test_utf16_and_utf32_read_with_or_without_a_mark_or_a_key(saved):
    for keys in ({}, {"encoding": saved[:6]}):
        columns = read_columns("site,y\nŁódź,1\n".encode(saved), "trial.csv", "site", **keys)
        assert columns["site"].text.to_pylist() == ["Łódź"]


def test_text_that_is_not_in_the_named_encoding_is_refused_with_its_rows():
    with pytest.raises(Refusal, match='"site" is not utf-8 text, in rows 2 and 4'):
        read_columns("site\nKöln\nBonn\nKöln\n".encode("cp1252"), "trial.csv", "site", encoding="utf-8")


def test_text_taken_for_windows_1252_draws_one_warning_until_the_plan_names_the_encoding(tmp_path):
    content = as_text(simulated().assign(site=["Łódź", "Łódź", "Gdańsk", "Opole"] * 10)).encode("cp1250")
    (warning,) = read_trial(tmp_path, content).summary.warnings
    assert all(words in warning for words in ('trial.csv: column "site"', '"£ódŸ"', 'encoding = "windows-1252"'))
    assert not read_trial(tmp_path, content, data={"encoding": "cp1250"}).summary.warnings
    assert not read_trial(tmp_path, content, covariates={"categorical": []}).summary.warnings


@pytest.mark.parametrize(
    ("column", "tables"),
    [
        ("id", {}),
        ("ward", {"treatment": {"cluster": "ward"}}),
        ("note", {"data": {"where": {"noted": 1}}, "variables": {"noted": {"formula": "not missing(note)"}}}),
    ],
)
def test_the_warning_shows_no_identifier_and_no_free_text(tmp_path, column, tables):
    rows = 20 if column == "ward" else 40
    frame = simulated().assign(site="Bonn", **{column: [f"Søren{row % rows}" for row in range(40)]})
    (warning,) = read_trial(tmp_path, as_text(frame).encode("cp1252"), **tables).summary.warnings
    assert 'the character "ø"' in warning
    assert "Søren" not in warning


def test_a_file_of_many_western_languages_reads():
    sites = [*WESTERN.replace("\n", "|").split("|"), "barnið", "2ème", "cioè", "Martí", "À", "þÿ"]
    content = "\n".join(["site", *sites]).encode("cp1252")
    assert read_columns(content, "trial.csv", "site")["site"].text.to_pylist() == sites


def test_a_carriage_return_in_a_cell_does_not_make_it_mac_roman():
    assert read_columns(b'site\n"K\xf6ln\rOst"\n', "trial.csv", "site")["site"].text.to_pylist() == ["Köln\rOst"]


def test_a_column_name_in_another_code_page_is_refused_with_the_key_that_settles_it(tmp_path):
    content = as_text(simulated().drop(columns="site").rename(columns={"age": "Возраст"})).encode("cp1251")
    assert "set encoding" in str(refusal(tmp_path, content, covariates={"numeric": ["Возраст"], "categorical": []}))


@pytest.mark.parametrize("odd", [b"caf\xe9", b"st\x81ay", b"cut \xe5\xad", b"nu\0ll"])
@pytest.mark.parametrize("suffix", ["csv", "json", *BINARY])
@pytest.mark.parametrize("keys", [{}, {"encoding": "utf-8"}])
def test_an_odd_byte_in_an_unused_column_changes_nothing(tmp_path, suffix, odd, keys):
    content = with_bytes(tmp_path, suffix, [odd], column="note")
    for names in (["arm"], []):
        assert read_columns(content, f"trial.{suffix}", *names, **keys)["arm"].text.to_pylist() == ["Drug 5 µg"]


@pytest.mark.parametrize("suffix", BINARY)
@pytest.mark.parametrize(
    ("label", "read"), [("Âge 年龄".encode()[:-1], "Âge 年"), (b"Dose in \xc2", "Dose in "), (b"\xc2ge", "Âge")]
)
def test_a_label_that_is_cut_or_has_a_stray_byte_spoils_nothing_else(tmp_path, suffix, label, read):
    columns = read_columns(with_bytes(tmp_path, suffix, ["试验药".encode()], label=label), f"t.{suffix}", "age", "site")
    assert (columns["age"].label, columns["site"].text.to_pylist()) == (read, ["试验药"])


def test_rows_in_utf8_and_in_windows_1252_make_one_level(tmp_path):
    lines = as_text(simulated().assign(site=["Århus", "Århus", "Göteborg", "Umeå"] * 10)).splitlines(keepends=True)
    content = "".join(lines[:20]).encode() + "".join(lines[20:]).encode("cp1252")
    summary = read_trial(tmp_path, content, data={"where": {"site": ["Århus", "Göteborg", "Umeå"]}}).summary
    assert summary.fingerprint == read_trial(tmp_path, "".join(lines)).summary.fingerprint
    (warning,) = summary.warnings
    assert '"Århus". Save it as UTF-8' in warning


def test_a_long_string_of_stata_reads_beside_a_short_one():
    file = io.BytesIO()
    pd.DataFrame({"a": ["é字"], "b": ["é字"]}).to_stata(file, version=118, convert_strl=["b"], write_index=False)
    assert [column.text[0].as_py() for column in read_columns(file.getvalue(), "trial.dta").values()] == ["é字"] * 2


def test_parquet_with_text_that_is_not_utf8_is_not_called_damaged():
    file = io.BytesIO()
    pq.write_table(pa.table({"site": pa.array([b"Z\xfcrich", None]).view(pa.string())}), file)
    assert read_columns(file.getvalue(), "trial.parquet")["site"].text.to_pylist() == ["Zürich", ""]


def test_escapes_in_json_read_beside_bytes_that_are_not_utf8():
    content = json.dumps({"records": 2, "columns": [{"name": "a"}], "rows": [["Zürich"], ["K#ln"]]}).encode()
    assert read_columns(content.replace(b"#", b"\xf6"), "trial.json")["a"].text.to_pylist() == ["Zürich", "Köln"]


def warnings_of_plan(line, encoding):
    content = f"""{line}
    study.id = "SIM"
    data.path = "trial.csv"
    data.id = "id"
    treatment = {{ column = "arm", reference = 0 }}
    outcomes = [{{ name = "y", column = "y" }}]
    """.encode(encoding)
    return plan_warnings(content, parse_plan(content, "plan.toml"), "plan.toml")


def test_a_plan_taken_for_windows_1252_draws_a_warning_unless_only_its_comments_show_it():
    (warning,) = warnings_of_plan('study.title = "#1 Łódź"', "cp1250")
    assert all(words in warning for words in ("plan.toml", '"#1 £ódŸ"', "encoding"))
    assert not warnings_of_plan('study.title = "A #1"  # Север', "cp1251")
    assert not warnings_of_plan('study.title = "Łódź"', "utf-8")


def test_the_warning_of_a_plan_shows_no_identifier():
    (warning,) = warnings_of_plan('data.where = { ID = ["Søren"] }', "cp1252")
    assert "Søren" not in warning
