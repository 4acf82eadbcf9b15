"""A forecast as an HTML report or a workbook."""

from wcmdp.reporting._report import check_report_path, report

__all__ = ["check_report_path", "report"]
