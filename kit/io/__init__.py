"""Users' files, in and out. The format of a file is recognised from its content."""

from kit.io._cells._bytes import raw_blocks
from kit.io._cells._dates import to_dates
from kit.io._cells._numbers import to_number
from kit.io._daily import to_days
from kit.io._files import netcdf_path
from kit.io._layouts._opening import ends_inside_a_line, read_cells
from kit.io._layouts._undated import read_class_bounds
from kit.io._netcdf._grids import load_netcdf
from kit.io._options import Options, as_texts, check_options, check_period
from kit.io._read import read_grid, read_stations, read_table
from kit.io._runs._read import read_runs
from kit.io._writing._arrays import write_groups, write_members, write_netcdf
from kit.io._writing._frames import write_csv, write_workbook
from kit.io._writing._stations import write_stations, write_table

__all__ = [
    "read_class_bounds",
    "read_grid",
    "read_runs",
    "read_stations",
    "read_table",
    "write_csv",
    "write_members",
    "write_netcdf",
    "write_stations",
    "write_table",
    "write_workbook",
]
