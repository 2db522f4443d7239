"""The typed figures of a report. Algorithms fill them in, and `reports` shows them."""
