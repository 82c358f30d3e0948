"""From a scan description to saved images."""
