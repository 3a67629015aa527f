"""What is measured at each site: one module for each feature source."""
