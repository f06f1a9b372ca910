"""Users' files, in and out. The format of a file is recognised from its content."""

from kit.io._cf import load_netcdf, write_groups, write_netcdf
from kit.io._daily import to_days
from kit.io._dates import to_dates
from kit.io._files import files_in, raw_blocks
from kit.io._model_inputs import write_dssat, write_rclimdex
from kit.io._numbers import to_number
from kit.io._options import Options, as_texts, check_options
from kit.io._read import read_class_bounds, read_grid, read_stations, read_table
from kit.io._runs import read_runs
from kit.io._sheets import ends_inside_a_line, read_cells
from kit.io._write import write_csv, write_members, write_stations, write_table, write_workbook

__all__ = [
    "read_class_bounds",
    "read_grid",
    "read_runs",
    "read_stations",
    "read_table",
    "write_csv",
    "write_dssat",
    "write_members",
    "write_netcdf",
    "write_rclimdex",
    "write_stations",
    "write_table",
    "write_workbook",
]
