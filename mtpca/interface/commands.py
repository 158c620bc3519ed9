"""What `mtpca validate` shares with the other commands."""

from mtpca.cli import adjusting, options, publishing
from mtpca.cli.console import print_json, print_text, showing_notes
from mtpca.cli.fitting import FIT_FILES, FittedFile, results_folder
from mtpca.io.writing import write_csv
