"""From events to closed bins, with every record accounted for."""
