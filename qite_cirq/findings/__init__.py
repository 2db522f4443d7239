"""What a plan, its circuit and the exact references show, worked out as the figures of a report."""
