"""`midpath report`."""

import click

from midpath import _events


@click.command()
@click.argument("result")
@click.option("-o", "--output", required=True, metavar="FILE", help="The .html file or URL to write.")
def report(result: str, output: str) -> None:
    """Show a result on one web page, which works offline.

    RESULT is a .parquet file or URL that a measure wrote. The figures need matplotlib.
    """
    from midpath.cli import progress
    from midpath.io.overlap import Output, check_outputs, input_locations
    from midpath.io.remote import shown
    from midpath.io.results import StoredResult
    from midpath.report.page import TOP_ROWS, check_report_path, write_report

    check_report_path(output)
    with progress.shown():
        stored = StoredResult(result)
        check_outputs([Output("-o", output)], input_locations(result))
        write_report(stored.summary, stored.head(TOP_ROWS), stored.numbers, output)
        _events.note(f"Wrote the report of {shown(result)} to {shown(output)}.")
