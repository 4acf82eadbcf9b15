"""A forecast as a report to hand on."""

from wcmdp.reporting._report import check_report_path, report

__all__ = ["check_report_path", "report"]
