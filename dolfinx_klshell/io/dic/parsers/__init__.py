"""Files that are more than one plain table. Each parser finds their stages; nothing in them is executed."""
