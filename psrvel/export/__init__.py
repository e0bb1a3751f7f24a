"""Results for other programs and for print."""
