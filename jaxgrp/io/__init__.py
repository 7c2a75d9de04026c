"""Tables and bundled examples, as histories."""
