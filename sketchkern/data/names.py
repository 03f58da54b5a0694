"""What the commands' help says of rows and labels. Reading this imports nothing."""

SCALES = ("none", "maxabs", "minmax", "standard", "quantile", "unit")
MOST_AUTO_CLASSES = 32
