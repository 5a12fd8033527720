"""The expression graph, its operators and its derivatives."""
