"""The model against measurement: traces, comparisons and reports."""
