"""The sections of report.html, a module for each question that it answers."""
