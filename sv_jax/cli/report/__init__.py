"""`report.html`: one file that needs no network, to read on screen and to print."""
