"""Values to a panel: every table's columns on one grid."""
