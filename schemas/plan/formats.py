"""The formats of data file that a plan may name, and the reading keys that apply to each."""

from dataclasses import dataclass

from .tables import File

READING_KEYS = ("encoding", "separator", "decimal", "header_row", "sheet")


@dataclass(frozen=True)
class Format:
    title: str
    suffixes: tuple[str, ...]
    keys: tuple[str, ...] = ()

    def idle_keys(self, file: File) -> list[str]:
        return [key for key in READING_KEYS if getattr(file, key) is not None and key not in self.keys]


TEXT = Format("delimited text", (".csv", ".tsv", ".tab", ".txt", ".psv"), READING_KEYS[:4])
WORKBOOK = Format("Excel workbook", (".xlsx", ".xlsm"), ("decimal", "header_row", "sheet"))
TRANSPORT = Format("SAS transport", (".xpt", ".xpt5", ".xpt8", ".xport"), ("encoding",))
SAS = Format("SAS data set", (".sas7bdat",), ("encoding",))
STATA = Format("Stata", (".dta",), ("encoding",))
SPSS = Format("SPSS", (".sav", ".zsav"), ("encoding",))
DATASET_JSON = Format("Dataset-JSON", (".json", ".ndjson", ".dsjc"), ("encoding",))
PARQUET = Format("Parquet", (".parquet", ".pq"))
R_DATA = Format("R data", (".rda", ".rdata", ".rds"), ("encoding", "sheet"))
FORMATS = (TEXT, WORKBOOK, TRANSPORT, SAS, STATA, SPSS, DATASET_JSON, PARQUET, R_DATA)
COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst")


def format_by_name(name: str) -> Format | None:
    bare = name.lower().rpartition(".")[0] if name.lower().endswith(COMPRESSED_SUFFIXES) else name.lower()
    return next((form for form in FORMATS if bare.endswith(form.suffixes)), None)
