"""From what a scanner leaves on disk to the keys of a scan description, each with its source."""
