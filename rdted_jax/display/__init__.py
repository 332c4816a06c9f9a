"""Records as sentences, tables, JSON, HTML and figures. No statistic is computed here."""
