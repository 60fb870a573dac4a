"""From results to tables, figures, the scorecard and the page. Nothing here runs a method."""
