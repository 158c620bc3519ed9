"""Tables in from files as people save them, and results out whole or not at all."""

from mtpca.table.files.paths import user_path
from mtpca.table.files.reading import read_chunks, read_table
from mtpca.table.files.writing import atomic_directory, atomic_path, refuse_overwrite, write_csv

__all__ = [
    "atomic_directory",
    "atomic_path",
    "read_chunks",
    "read_table",
    "refuse_overwrite",
    "user_path",
    "write_csv",
]
