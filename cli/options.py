"""Arguments that several commands share."""

import argparse
from pathlib import Path


def add_plan(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plan", type=Path, metavar="PLAN", help="the analysis plan, a TOML file")
    parser.add_argument(
        "--data", type=Path, metavar="PATH", help="a file in place of the main one, or a folder that holds every file"
    )


def add_out(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path("reports"), metavar="DIR", help="where runs go [reports]")


def add_dask(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--dask", metavar="ADDRESS", help='compute on the Dask scheduler at this address, or with "local" start one'
    )


def add_head(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--head",
        type=lambda text: text.strip().lower(),
        metavar="HASH",
        help="a ledger head that was kept elsewhere, which the ledger must still hold",
    )
