"""report.html: tables and summaries as one page that needs no script and no network."""
