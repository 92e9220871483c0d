"""From labels, as users hold them, to integer codes in reading order."""
